#!lua
-- Leaves a wish for the stream's worker, which is the only one that opens jobs. ARGV: generation.
if field('generation') == ARGV[1] then
  redis.call('HSET', meta, 'refit_wanted', field('last_seq'))
  redis.call('SPUBLISH', to_worker, 'look ' .. ARGV[1])
end
