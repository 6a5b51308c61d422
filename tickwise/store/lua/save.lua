-- Writes a snapshot and trims the log. Adopting a fit is the same write, so that recovery repeats the adoption.
-- ARGV: generation, token, seq, snapshot, the ticks that a refit looks back over, and to close the open job either
-- 'fit' and its report or 'fit_error' and its reason.
if not holds_lease() then
  return false
end
redis.call('SET', snapshot, ARGV[4])
if ARGV[6] then
  close_job()
  redis.call('HDEL', meta, 'fit_error')
  redis.call('HSET', meta, ARGV[6], ARGV[7])
  redis.call('HINCRBY', meta, 'fits', ARGV[6] == 'fit' and 1 or 0)
end
local needed_from = math.min(tonumber(ARGV[3]), tonumber(field('job_seq') or ARGV[3])) - tonumber(ARGV[5]) + 1
redis.call('XTRIM', log, 'MINID', whole(math.max(needed_from, 0)))
return 1
