#!lua flags=allow-oom
-- ARGV: generation, job, progress, and whether the job is handed back.
if not is_open_job() then
  return false
end
redis.call('HSET', meta, 'progress', ARGV[3])
if ARGV[4] == '1' then
  redis.call('HINCRBY', meta, 'job_attempts', -1)
  redis.call('HDEL', meta, 'job_started')
end
return 1
