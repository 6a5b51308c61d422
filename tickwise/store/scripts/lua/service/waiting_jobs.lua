#!lua flags=no-writes
local queue = kind == 'seed' and seeds or lockstep_refits
local running, running_count, waiting = {}, 0, {}
-- Until a fit job process has run, the queue has no group to ask about.
local taken = redis.pcall('XPENDING', queue, 'fitters', '-', '+', most)
for _, entry in ipairs(taken) do
  if entry[3] < tonumber(abandoned_milliseconds) then
    running[entry[1]] = true
    running_count = running_count + 1
  end
end
for _, entry in ipairs(redis.call('XRANGE', queue, '-', '+', 'COUNT', whole(tonumber(most) + running_count))) do
  if not running[entry[1]] then
    local fields = entry[2]
    waiting[#waiting + 1] = {fields[2], fields[4], fields[6]}
  end
end
return waiting
