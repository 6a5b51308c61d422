#!lua
-- Logs batches of ticks, each one whole or not at all.
-- ARGV: generation, ids to remember, the largest backlog, the longest warm-up, then for each batch its length and
-- four values per tick.
local DAY = 86400
local stored = redis.call('HMGET', meta,
  'generation', 'status', 'last_seq', 'published', 'seed_length', 'on_late', 'seconds', 'nanoseconds', 'interval', 'format')
if stored[1] ~= ARGV[1] or stored[10] ~= FORMAT then
  return false
end
local generation, status, on_late = stored[1], stored[2], stored[6]
local last_seq, published, seed_length = tonumber(stored[3]), tonumber(stored[4]), tonumber(stored[5])
local latest = stored[7] and {tonumber(stored[7]), tonumber(stored[8])}
local now = {clock()}
local remembered_ids, largest_backlog, longest_warm_up = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])

local function is_before(time, other)
  return other and (time[1] < other[1] or (time[1] == other[1] and time[2] < other[2]))
end

local interval = tonumber(stored[9])

local function bar_of(time)
  return math.floor((time[1] * 1000 + math.floor(time[2] / 1e6)) / interval)
end

-- Writes nothing. Returns the batch's outcome and, unless it is refused, the new ticks.
local function check(start, length)
  local seqs, fresh, seen, before = {}, {}, {}, latest
  for index = 0, length - 1 do
    local at = start + 4 * index
    local id = ARGV[at]
    local seq = id ~= '' and (seen[id] or tonumber(redis.call('HGET', ids, id)))
    if not seq then
      local timed = ARGV[at + 1] ~= ''
      local time = timed and {tonumber(ARGV[at + 1]), tonumber(ARGV[at + 2])} or now
      if time[1] > now[1] + DAY then
        return {'future', index}
      elseif is_before(time, before) then
        if timed and on_late == 'reject' then
          return {'late', index, before[1], before[2]}
        end
        time = before
      end
      fresh[#fresh + 1] = {id, whole(time[1]) .. ',' .. whole(time[2]) .. ',' .. ARGV[at + 3] .. (timed and '' or 's'), time}
      seq, before = last_seq + #fresh, time
      seen[id] = seq
    end
    seqs[index + 1] = seq
  end
  if #fresh > 0 and last_seq + #fresh - published > largest_backlog then
    return {'backlog'}
  elseif #fresh > 0 and status == 'warming' and last_seq + #fresh > longest_warm_up then
    return {'warm-up'}
  end
  return {'logged', seqs}, fresh
end

local function log_tick(seq, id, fields)
  local entry = FORMAT .. ',' .. fields
  entry = entry .. ',' .. redis.sha1hex(seq .. ',' .. entry):sub(1, 8)
  redis.call('XADD', log, seq .. '-0', 't', entry)
  if id ~= '' then
    redis.call('HSET', ids, id, seq)
    for _ = remembered_ids + 1, redis.call('RPUSH', id_order, id) do
      redis.call('HDEL', ids, redis.call('LPOP', id_order))
    end
  end
  return entry
end

local outcomes, entries, first_seq, start = {}, {}, last_seq + 1, 5
while start <= #ARGV do
  local length = tonumber(ARGV[start])
  local outcome, fresh = check(start + 1, length)
  for _, tick in ipairs(fresh or {}) do
    -- The warm-up counts bars, so a tick that closes none puts the seed off by one.
    if interval > 0 and last_seq < seed_length and not (latest and bar_of(tick[3]) > bar_of(latest)) then
      seed_length, published = seed_length + 1, published + 1
    end
    last_seq, latest = last_seq + 1, tick[3]
    entries[#entries + 1] = log_tick(whole(last_seq), tick[1], tick[2])
  end
  outcomes[#outcomes + 1] = outcome
  start = start + 1 + 4 * length
end

if #entries > 0 then
  redis.call('HSET', meta, 'last_seq', whole(last_seq), 'seconds', whole(latest[1]), 'nanoseconds', whole(latest[2]))
  if status == 'warming' and interval > 0 then
    redis.call('HSET', meta, 'seed_length', whole(seed_length), 'published', whole(published))
  end
  if status == 'warming' and last_seq >= seed_length then
    status = 'seeding'
    set_status(generation, status)
  end
  -- A few ticks travel with the notice, which saves the worker a read. It takes longer runs from the log.
  local notice = table.concat({'ticks', generation, whole(first_seq), whole(last_seq)}, ' ')
  redis.call('SPUBLISH', to_worker, #entries > 64 and notice or notice .. '\n' .. table.concat(entries, '\n'))
end
return {status, last_seq, published, seed_length, status == 'failed' and field('reason') or '', outcomes}
