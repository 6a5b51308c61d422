#!lua flags=allow-oom
if redis.call('HEXISTS', queued, name_of(job)) == 0 then
  local queue = ({seed = seeds, refit = refits, lockstep = lockstep_refits})[kind]
  local entry = redis.call('XADD', queue, '*', 'stream', job.stream, 'generation', job.generation, 'job', job.number)
  redis.call('HSET', queued, name_of(job), queue .. ' ' .. entry)
end
