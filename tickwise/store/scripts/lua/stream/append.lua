#!lua
local stored_generation, format, status, on_late, seconds, nanoseconds =
  unpack(redis.call('HMGET', meta, 'generation', 'format', 'status', 'on_late', 'seconds', 'nanoseconds'))
if stored_generation ~= generation or not is_readable(format) then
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

-- What is kept with an id: `seq:digest`, or where the content is not known, the seq alone.
local function remembered(id, seen)
  local entry = seen[id] or redis.call('HGET', ids, id)
  if entry then
    local seq, content = entry:match('^(%d+):?(.*)$')
    return tonumber(seq), content
  end
end

-- Writes nothing. Returns the batch's verdict and, unless it is refused, the new ticks.
local function check(batch)
  local seqs, fresh, seen = {}, {}, {}
  local before, differs = latest, 0
  for index, tick in ipairs(batch) do
    local seq, content, first_content
    if tick.id ~= '' then
      content = digest(table.concat({tick.seconds, tick.nanoseconds, tick.body}, ','))
      seq, first_content = remembered(tick.id, seen)
    end
    if not seq then
      local timed = tick.seconds ~= ''
      local time = timed and {tonumber(tick.seconds), tonumber(tick.nanoseconds)} or now
      local admission = timed and '' or 's'
      if time[1] > now[1] + DAY then
        return {'future', {}, 0, index - 1}
      elseif is_before(time, before) then
        if timed and on_late == 'reject' then
          return {'late', {}, 0, index - 1, before}
        end
        time = before
        admission = timed and 'l' or admission
      end
      seq = last_seq + #fresh + 1
      seen[tick.id] = content and whole(seq) .. ':' .. content
      fresh[#fresh + 1] = {id = tick.id, id_entry = seen[tick.id], time = time, body = tick.body .. admission}
      before = time
    elseif first_content ~= '' and first_content ~= content then
      differs = 1
    end
    seqs[index] = seq
  end
  if #fresh > 0 and last_seq + #fresh - published > tonumber(largest_backlog) then
    return {'backlog', {}, 0}
  elseif #fresh > 0 and status == 'warming' and last_seq + #fresh > tonumber(longest_warm_up) then
    return {'warm-up', {}, 0}
  end
  return {'logged', seqs, differs}, fresh
end

local function log_tick(seq, tick)
  -- While its ticks fit format 1, a stream stays in it, so that workers can be upgraded after front ends.
  if format ~= FORMAT and not tick.body:find('^[^,]*,[rsl]*$') then
    upgrade()
    format = FORMAT
  end
  local entry = add_to_log(seq, table.concat({format, whole(tick.time[1]), whole(tick.time[2]), tick.body}, ','))
  if tick.id ~= '' then
    redis.call('HSET', ids, tick.id, format == FORMAT and tick.id_entry or seq)
    for _ = tonumber(remembered_ids) + 1, redis.call('RPUSH', id_order, tick.id) do
      redis.call('HDEL', ids, redis.call('LPOP', id_order))
    end
  end
  return entry
end

local last_bar, bar
if status == 'warming' then
  -- Format 1 has neither field.
  last_bar = read_last_bar(field('last_bar') or (interval > 0 and latest and 'f' or ''))
  bar = format == FORMAT and field('bar') or format ~= FORMAT and 'none'
end

-- The warm-up counts steps, so a tick that makes none puts the seed off by one.
local function count_towards_seed(tick)
  local flags = tick.body:match('[^,]*$')
  local steps
  if interval > 0 then
    steps = steps_in_interval(last_bar, flags, latest and bar_of(tick.time) > bar_of(latest))
  else
    steps = steps_of_tick(last_bar, flags, latest and is_before(latest, tick.time), bar)
  end
  seed_length = math.max(seed_length + 1 - steps, last_seq + 1)
  published = seed_length - 1
end

local verdicts, entries, first_seq = {}, {}, last_seq + 1
for index, batch in ipairs(batches) do
  local verdict, fresh = check(batch)
  for _, tick in ipairs(fresh or {}) do
    if last_bar and last_seq < seed_length then
      count_towards_seed(tick)
    end
    last_seq = last_seq + 1
    latest = tick.time
    entries[#entries + 1] = log_tick(whole(last_seq), tick)
  end
  verdicts[index] = verdict
end

if #entries > 0 then
  redis.call('HSET', meta, 'last_seq', whole(last_seq), 'seconds', whole(latest[1]), 'nanoseconds', whole(latest[2]))
  if last_bar then
    redis.call('HSET', meta, 'seed_length', whole(seed_length), 'published', whole(published),
      'last_bar', write_last_bar(last_bar))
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
