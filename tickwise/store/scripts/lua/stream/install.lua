#!lua flags=allow-oom
-- Makes a draft the stream, unless there is one. KEYS: the stream's, then the draft's.
-- ARGV: how many ticks, posteriors, ids and snapshots the draft should have, then the fields and values of meta.
local parts = {log, posteriors, ids, id_order, snapshot, previous}
local draft = {unpack(KEYS, #KEYS / 2 + 2, #KEYS / 2 + 1 + #parts)}

local function is_whole()
  return redis.call('XLEN', draft[1]) == tonumber(ARGV[1])
    and redis.call('XLEN', draft[2]) == tonumber(ARGV[2])
    and redis.call('HLEN', draft[3]) == tonumber(ARGV[3])
    and redis.call('LLEN', draft[4]) == tonumber(ARGV[3])
    and redis.call('EXISTS', draft[5], draft[6]) == tonumber(ARGV[4])
end

local outcome = redis.call('EXISTS', meta) == 1 and 'exists' or is_whole() and 'installed' or 'incomplete'
if outcome == 'installed' then
  redis.call('UNLINK', fit_result, unpack(parts))
  for index, key in ipairs(parts) do
    if redis.call('PERSIST', draft[index]) == 1 then
      redis.call('RENAME', draft[index], key)
    end
  end
  redis.call('HSET', meta, unpack(ARGV, 5))
else
  redis.call('UNLINK', unpack(draft))
end
return {outcome, redis.call('HGETALL', meta)}
