-- Writes a snapshot and trims the log. Adopting a fit is the same write, so that recovery repeats the adoption.
-- ARGV: generation, token, seq, snapshot, the ticks that a refit looks back over, and to close the open job the
-- report of the fit in use, and why the job's own was not adopted. Either may be empty.
if not holds_lease() then
  return false
end
redis.call('SET', snapshot, ARGV[4])
if ARGV[6] then
  close_job()
  if ARGV[6] ~= '' then
    redis.call('HSET', meta, 'fit', ARGV[6])
  end
  if ARGV[7] ~= '' then
    redis.call('HSET', meta, 'fit_error', ARGV[7])
  else
    redis.call('HDEL', meta, 'fit_error')
    redis.call('HINCRBY', meta, 'fits', 1)
  end
end
local needed_from = math.min(tonumber(ARGV[3]), tonumber(field('job_seq') or ARGV[3])) - tonumber(ARGV[5]) + 1
redis.call('XTRIM', log, 'MINID', whole(math.max(needed_from, 0)))
return 1
