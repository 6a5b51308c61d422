#!lua
local stored_generation, format, status = unpack(redis.call('HMGET', meta, 'generation', 'format', 'status'))
if stored_generation ~= generation or format ~= FORMAT then
  return false
end
local counters = redis.call('HMGET', meta, 'last_seq', 'published', 'seed_length', 'last_correction')
local last_seq, published = tonumber(counters[1]), tonumber(counters[2])
local seed_length, last_correction = tonumber(counters[3]), tonumber(counters[4] or 0)

local function outcome(word)
  return {word, {status, last_seq, published, seed_length, false}}
end

-- Most corrections may follow later ticks. Otherwise a busy stream could never be corrected.
local last_that_matters = checked.moves_end == '1' and last_seq or last_correction
if tick.seconds ~= '' and tonumber(tick.seconds) > clock() + DAY then
  return outcome('future')
elseif status ~= checked.status or last_that_matters > tonumber(checked.seq) then
  return outcome('overtaken')
elseif last_seq - published >= tonumber(largest_backlog) then
  return outcome('backlog')
end

last_seq = last_seq + 1
local seq = whole(last_seq)
local entry = add_to_log(seq, table.concat({FORMAT, tick.seconds, tick.nanoseconds, tick.body}, ','))
redis.call('HSET', meta, 'last_seq', seq, 'last_correction', seq)
if checked.moves_end == '1' then
  redis.call('HSET', meta, 'seconds', checked.seconds, 'nanoseconds', checked.nanoseconds, 'last_bar', checked.last_bar)
  if checked.seconds == '' then
    redis.call('HDEL', meta, 'seconds', 'nanoseconds')
  end
end
if status == 'warming' then
  seed_length = seed_length + 1 + tonumber(checked.more_needed)
  published = seed_length - 1
  redis.call('HSET', meta, 'seed_length', whole(seed_length), 'published', whole(published))
end
redis.call('SPUBLISH', to_worker, table.concat({'ticks', generation, seq, seq}, ' ') .. '\n' .. entry)
return outcome('logged')
