#!lua
local DAY = 86400
local stored_generation, format, status, on_late, seconds, nanoseconds =
  unpack(redis.call('HMGET', meta, 'generation', 'format', 'status', 'on_late', 'seconds', 'nanoseconds'))
if stored_generation ~= generation or format ~= FORMAT then
  return false
end
local counters = redis.call('HMGET', meta, 'last_seq', 'published', 'seed_length', 'interval')
local last_seq, published = tonumber(counters[1]), tonumber(counters[2])
local seed_length, interval = tonumber(counters[3]), tonumber(counters[4])
local latest = seconds and {tonumber(seconds), tonumber(nanoseconds)}
local now = {clock()}

local function is_before(time, other)
  return other and (time[1] < other[1] or (time[1] == other[1] and time[2] < other[2]))
end

local function bar_of(time)
  return math.floor((time[1] * 1000 + math.floor(time[2] / 1e6)) / interval)
end

-- Writes nothing. Returns the batch's verdict and, unless it is refused, the new ticks.
local function check(batch)
  local seqs, fresh, seen, before = {}, {}, {}, latest
  for index, tick in ipairs(batch) do
    local seq = tick.id ~= '' and (seen[tick.id] or tonumber(redis.call('HGET', ids, tick.id)))
    if not seq then
      local timed = tick.seconds ~= ''
      local time = timed and {tonumber(tick.seconds), tonumber(tick.nanoseconds)} or now
      if time[1] > now[1] + DAY then
        return {'future', {}, index - 1}
      elseif is_before(time, before) then
        if timed and on_late == 'reject' then
          return {'late', {}, index - 1, before}
        end
        time = before
      end
      fresh[#fresh + 1] = {id = tick.id, time = time, body = timed and tick.body or tick.body .. 's'}
      seq = last_seq + #fresh
      seen[tick.id] = seq
      before = time
    end
    seqs[index] = seq
  end
  if #fresh > 0 and last_seq + #fresh - published > tonumber(largest_backlog) then
    return {'backlog', {}}
  elseif #fresh > 0 and status == 'warming' and last_seq + #fresh > tonumber(longest_warm_up) then
    return {'warm-up', {}}
  end
  return {'logged', seqs}, fresh
end

local function log_tick(seq, tick)
  local entry = table.concat({FORMAT, whole(tick.time[1]), whole(tick.time[2]), tick.body}, ',')
  entry = entry .. ',' .. redis.sha1hex(seq .. ',' .. entry):sub(1, 8)
  redis.call('XADD', log, seq .. '-0', 't', entry)
  if tick.id ~= '' then
    redis.call('HSET', ids, tick.id, seq)
    for _ = tonumber(remembered_ids) + 1, redis.call('RPUSH', id_order, tick.id) do
      redis.call('HDEL', ids, redis.call('LPOP', id_order))
    end
  end
  return entry
end

local verdicts, entries, first_seq = {}, {}, last_seq + 1
for index, batch in ipairs(batches) do
  local verdict, fresh = check(batch)
  for _, tick in ipairs(fresh or {}) do
    -- The warm-up counts bars, so a tick that closes none puts the seed off by one.
    if interval > 0 and last_seq < seed_length and not (latest and bar_of(tick.time) > bar_of(latest)) then
      seed_length, published = seed_length + 1, published + 1
    end
    last_seq = last_seq + 1
    latest = tick.time
    entries[#entries + 1] = log_tick(whole(last_seq), tick)
  end
  verdicts[index] = verdict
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
return {{status, last_seq, published, seed_length, status == 'failed' and field('reason')}, verdicts}
