#!lua flags=allow-oom
local generation, job = unpack(redis.call('HMGET', meta, 'generation', 'job'))
if redis.call('UNLINK', meta, log, posteriors, ids, id_order, snapshot, previous, fit_result) == 0 then
  return false
end
generation = generation or ''
redis.call('SPUBLISH', to_worker, 'look ' .. generation)
redis.call('SPUBLISH', to_front_ends, 'deleted ' .. generation)
return {generation, job}
