#!lua flags=allow-oom
-- Writes a snapshot and trims the log. Adopting a fit is the same write, so that recovery repeats the adoption.
-- ARGV: generation, token, seq, snapshot, the ticks that a refit looks back over, whether it also takes the place of
-- the snapshot before, and to close the open job the report of the fit in use, and why the job's own was not adopted.
-- Either of those may be empty.
if not holds_lease() then
  return false
end
local seq, window, report, fit_error = ARGV[3], tonumber(ARGV[5]), ARGV[7], ARGV[8]
local previous_seq = field('previous_seq') or 0
if ARGV[6] == '0' and redis.call('EXISTS', snapshot) == 1 then
  redis.call('RENAME', snapshot, previous)
  previous_seq = field('snapshot_seq')
end
redis.call('SET', snapshot, ARGV[4])
if ARGV[6] == '1' then
  redis.call('COPY', snapshot, previous, 'REPLACE')
  previous_seq = seq
end
redis.call('HSET', meta, 'snapshot_seq', seq, 'previous_seq', previous_seq)

if report then
  close_job()
  if report ~= '' then
    redis.call('HSET', meta, 'fit', report)
  end
  if fit_error ~= '' then
    redis.call('HSET', meta, 'fit_error', fit_error)
  else
    redis.call('HDEL', meta, 'fit_error')
  end
  redis.call('HINCRBY', meta, fit_error == '' and 'fits' or 'failed_fits', 1)
end
local needed_from = math.min(tonumber(previous_seq), tonumber(field('job_seq') or seq)) - window + 1
redis.call('XTRIM', log, 'MINID', whole(math.max(needed_from, 0)))
return 1
