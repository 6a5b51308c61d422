-- A job may be queued more than once, so it is tied to the first queue entry that starts it.
-- ARGV: generation, job, queue entry.
if not is_open_job() or (field('job_entry') or ARGV[3]) ~= ARGV[3] then
  return false
end
redis.call('HSET', meta, 'job_entry', ARGV[3])
return {redis.call('HINCRBY', meta, 'job_attempts', 1), field('job_seq'), redis.call('HGETALL', meta)}
