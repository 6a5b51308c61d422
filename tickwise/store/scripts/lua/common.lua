-- Put in front of every script, after its flags and FORMAT.

-- `binding.py` reads a script's arguments with these two.
local words_read = 0

local function next_word()
  words_read = words_read + 1
  return ARGV[words_read]
end

local function next_list(next_item)
  local items = {}
  for index = 1, tonumber(next_word()) do
    items[index] = next_item()
  end
  return items
end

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
