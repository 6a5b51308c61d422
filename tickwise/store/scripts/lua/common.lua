-- Put in front of every script, after its flags and FORMAT.
-- Those that only finish work on acknowledged ticks, or that free memory, have the flag allow-oom.

-- Lua would write a large number with an exponent.
local function whole(number)
  return string.format('%d', number)
end

local function clock()
  local time = redis.call('TIME')
  return tonumber(time[1]), tonumber(time[2]) * 1000
end

local function milliseconds()
  local seconds, nanoseconds = clock()
  return seconds * 1000 + math.floor(nanoseconds / 1e6)
end
