#!lua flags=allow-oom
-- ARGV: generation, job, and either 'fit' and a snapshot or 'error' and the reason.
if is_open_job() then
  redis.call('SET', fit_result, ARGV[4])
  redis.call('HSET', meta, 'job_outcome', ARGV[3], 'job_started', 1)
  redis.call('SPUBLISH', to_worker, 'look ' .. ARGV[1])
end
