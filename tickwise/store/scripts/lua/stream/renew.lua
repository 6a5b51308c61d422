#!lua flags=allow-oom
redis.call('HSET', meta, 'expires', whole(milliseconds() + tonumber(lease_milliseconds)))
return redis.call('HMGET', meta, 'last_seq', 'published', 'seed_length', 'refit_wanted',
  'job', 'job_seq', 'job_started', 'job_forced', 'job_applies', 'job_reported', 'job_outcome')
