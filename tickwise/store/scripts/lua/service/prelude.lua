-- Put in front of every script that works on the index of streams, the roster of workers or the job queues.
local streams, streams_version, workers, seeds, refits, lockstep_refits, queued, to_workers = unpack(KEYS)

-- A worker reads the index again only when this has changed.
local function note_streams_changed()
  redis.call('SET', streams_version, whole(math.max(tonumber(redis.call('GET', streams_version) or 0) + 1, milliseconds())))
end

-- The living as pairs of a name and an offer, and the names of the dead.
local function roster(key)
  local flat, now, living, dead = redis.call('HGETALL', key), milliseconds(), {}, {}
  for at = 1, #flat, 2 do
    local expires, offer = flat[at + 1]:match('^(%d+) (.*)$')
    if tonumber(expires) > now then
      living[#living + 1] = {flat[at], offer}
    else
      dead[#dead + 1] = flat[at]
    end
  end
  return living, dead
end

-- `queued` has the queue and the entry of each job, under this name.
local function name_of(job)
  return table.concat({job.generation, job.number, job.stream}, ' ')
end
