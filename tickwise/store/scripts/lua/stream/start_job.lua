#!lua flags=allow-oom
if field('format') ~= FORMAT then
  return false
end
redis.call('HSET', meta, 'job_started', 1)
return {redis.call('HINCRBY', meta, 'job_attempts', 1), field('job_seq'), redis.call('HGETALL', meta)}
