#!lua flags=allow-oom
redis.call('HSET', meta, 'progress', progress)
if handed_back then
  redis.call('HINCRBY', meta, 'job_attempts', -1)
  redis.call('HDEL', meta, 'job_started')
end
return 1
