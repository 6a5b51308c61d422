#!lua flags=allow-oom
local previous_seq = field('previous_seq') or 0
if not twice and redis.call('EXISTS', snapshot) == 1 then
  redis.call('RENAME', snapshot, previous)
  previous_seq = field('snapshot_seq')
end
redis.call('SET', snapshot, data)
if twice then
  redis.call('COPY', snapshot, previous, 'REPLACE')
  previous_seq = seq
end
redis.call('HSET', meta, 'snapshot_seq', seq, 'previous_seq', previous_seq)
if bar ~= '' then
  redis.call('HSET', meta, 'bar', bar)
end

if closes_job then
  report_job(outcome)
  close_job()
end
local needed_from = math.min(tonumber(previous_seq), tonumber(field('job_seq') or seq)) - tonumber(window) + 1
redis.call('XTRIM', log, 'MINID', whole(math.max(needed_from, 0)))
return 1
