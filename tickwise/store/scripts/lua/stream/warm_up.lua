-- Put in front of `append`, which must count a warming stream's steps with no help from a worker.
-- It follows `engine/ingest/effects.py`. Where it cannot tell, it counts too few, which only puts the seed off.

-- The record's `last_bar` has a letter for each of these that is true. `streams/log_end.py` writes them too.
local LAST_BAR_LETTERS = {
  is_forming = 'f', -- a later tick will close it
  is_step = 'r', -- a version that says `closed` would revise a step
  is_bar = 'b', -- so would one that does not say
}

local function read_last_bar(letters)
  local last_bar = {}
  for name, letter in pairs(LAST_BAR_LETTERS) do
    last_bar[name] = letters:find(letter) ~= nil
  end
  return last_bar
end

local function write_last_bar(last_bar)
  local letters = ''
  for name, letter in pairs(LAST_BAR_LETTERS) do
    letters = last_bar[name] and letters .. letter or letters
  end
  return letters
end

-- The steps that a tick makes on a stream with an interval. It updates `last_bar`.
local function steps_in_interval(last_bar, flags, is_later)
  local steps = 0
  if is_later then
    steps = last_bar.is_forming and not last_bar.is_step and 1 or 0
    last_bar.is_step = false
  end
  last_bar.is_forming = not flags:find('c') or flags:find('l')
  if not last_bar.is_forming and not last_bar.is_step then
    steps = steps + 1
    last_bar.is_step = true
  end
  return steps
end

-- The same on any other stream. `bar` is the spec's, and false if that leaves it to the seed.
local function steps_of_tick(last_bar, flags, is_later, bar)
  local is_late, has_own_time = flags:find('l'), not flags:find('[sl]')
  local steps = 0
  if last_bar.is_forming and not is_late then
    last_bar.is_forming = false
    if is_later or not has_own_time then
      steps = last_bar.is_step and 0 or 1
      last_bar.is_step = bar ~= 'none'
      last_bar.is_bar = last_bar.is_step
    end
  end
  if is_later then
    last_bar.is_step, last_bar.is_bar = false, false
  end
  if flags:find('f') then
    last_bar.is_forming = has_own_time or (is_late and last_bar.is_forming)
    return steps
  end
  local is_bar = bar or flags:find('c')
  if has_own_time and last_bar.is_step and (is_bar or last_bar.is_bar) then
    last_bar.is_bar = true
    return steps
  end
  if not is_late then
    last_bar.is_step = has_own_time and bar ~= 'none'
  end
  last_bar.is_bar = last_bar.is_step and is_bar
  return steps + 1
end
