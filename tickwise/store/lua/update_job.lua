-- ARGV: generation, job, progress, and a change to the count of attempts.
if not is_open_job() then
  return false
end
redis.call('HSET', meta, 'progress', ARGV[3])
redis.call('HINCRBY', meta, 'job_attempts', ARGV[4])
return 1
