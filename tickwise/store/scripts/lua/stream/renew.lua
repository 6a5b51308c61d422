#!lua flags=allow-oom
-- Also returns all that notices tell a worker, so that a lost notice only causes a delay.
-- ARGV: generation, token, lease in milliseconds.
if not holds_lease() then
  return false
end
redis.call('HSET', meta, 'expires', whole(milliseconds() + tonumber(ARGV[3])))
return redis.call('HMGET', meta,
  'last_seq', 'published', 'seed_length', 'refit_wanted', 'job', 'job_seq', 'job_started', 'job_outcome')
