-- Put in front of every script that works on a single stream.
local meta, log, posteriors, ids, id_order, snapshot, previous, fit_result, to_worker, to_front_ends = unpack(KEYS)

local function field(name)
  return redis.call('HGET', meta, name)
end

local function is_readable(format)
  return format == FORMAT or format == '1'
end

-- Moves a stream on from format 1. Its log, ids and snapshots stay as they are, since each says which format it is in.
-- Earlier versions refuse it from now on, and the new token takes it from any worker of theirs that has it.
local function upgrade()
  redis.call('HSET', meta, 'format', FORMAT, 'first_format', 1)
  redis.call('HDEL', meta, 'owner', 'expires')
  redis.call('HINCRBY', meta, 'token', 1)
end

local function close_job()
  redis.call('HDEL', meta, 'job', 'job_seq', 'job_started', 'job_attempts', 'job_outcome', 'job_forced', 'progress')
  redis.call('DEL', fit_result)
end

local function set_status(generation, status)
  redis.call('HSET', meta, 'status', status)
  local event = table.concat({'status', generation, status, field('last_seq')}, ' ')
  redis.call('SPUBLISH', to_front_ends, event .. '\n' .. (field('reason') or ''))
end
