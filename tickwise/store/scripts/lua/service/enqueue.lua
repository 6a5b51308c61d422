#!lua flags=allow-oom
-- Queues a job once. ARGV: stream, generation, job, whether it is a seed.
if redis.call('HEXISTS', queued, job_name()) == 0 then
  local queue = ARGV[4] == '1' and seeds or refits
  local entry = redis.call('XADD', queue, '*', 'stream', ARGV[1], 'generation', ARGV[2], 'job', ARGV[3])
  redis.call('HSET', queued, job_name(), queue .. ' ' .. entry)
end
