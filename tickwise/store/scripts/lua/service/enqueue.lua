#!lua flags=allow-oom
if redis.call('HEXISTS', queued, name_of(job)) == 0 then
  local queue = is_seed and seeds or refits
  local entry = redis.call('XADD', queue, '*', 'stream', job.stream, 'generation', job.generation, 'job', job.number)
  redis.call('HSET', queued, name_of(job), queue .. ' ' .. entry)
end
