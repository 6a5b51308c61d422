local generation = field('generation')
if not generation then
  return 0
end
redis.call('UNLINK', meta, log, posteriors, ids, id_order, snapshot, fit_result)
redis.call('SPUBLISH', to_worker, 'look ' .. generation)
redis.call('SPUBLISH', to_front_ends, 'deleted ' .. generation)
return 1
