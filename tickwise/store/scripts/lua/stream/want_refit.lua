#!lua
if field('generation') == generation then
  redis.call('HSET', meta, 'refit_wanted', field('last_seq'))
  redis.call('SPUBLISH', to_worker, 'look ' .. generation)
end
