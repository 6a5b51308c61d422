#!lua flags=allow-oom
-- KEYS has the stream's keys, and then the draft's.
local parts = {log, posteriors, ids, id_order, snapshot, previous}
local draft = {unpack(KEYS, #KEYS / 2 + 2, #KEYS / 2 + 1 + #parts)}

local function is_whole()
  return redis.call('XLEN', draft[1]) == tonumber(sizes.log)
    and redis.call('XLEN', draft[2]) == tonumber(sizes.posteriors)
    and redis.call('HLEN', draft[3]) == tonumber(sizes.ids)
    and redis.call('LLEN', draft[4]) == tonumber(sizes.ids)
    and redis.call('EXISTS', draft[5], draft[6]) == tonumber(sizes.snapshots)
end

local outcome = redis.call('EXISTS', meta) == 1 and 'exists' or is_whole() and 'installed' or 'incomplete'
if outcome == 'installed' then
  redis.call('UNLINK', fit_result, unpack(parts))
  for index, key in ipairs(parts) do
    if redis.call('PERSIST', draft[index]) == 1 then
      redis.call('RENAME', draft[index], key)
    end
  end
  for _, pair in ipairs(record) do
    redis.call('HSET', meta, unpack(pair))
  end
else
  redis.call('UNLINK', unpack(draft))
end
return {outcome, redis.call('HGETALL', meta)}
