-- Put in front of every script that works on a single stream.
local meta, log, posteriors, ids, id_order, snapshot, previous, fit_result, to_worker, to_front_ends = unpack(KEYS)

local DAY = 86400

local function field(name)
  return redis.call('HGET', meta, name)
end

local function is_readable(format)
  return format == FORMAT or format == '1'
end

-- Moves a stream on from format 1. Its log, ids and snapshots stay as they are, since each says which format it is in.
-- Earlier versions refuse it from now on, and the new token takes it from any worker of theirs that has it.
local function upgrade()
  redis.call('HSET', meta, 'format', FORMAT, 'first_format', 1, 'bar', 'none')
  redis.call('HDEL', meta, 'owner', 'expires')
  redis.call('HINCRBY', meta, 'token', 1)
end

local function close_job()
  redis.call('HDEL', meta, 'job', 'job_seq', 'job_started', 'job_attempts', 'job_outcome', 'job_forced', 'job_applies',
    'job_reported', 'progress')
  redis.call('DEL', fit_result)
end

-- A job is counted once, however often it is reported. One that had nothing to fit has an empty outcome.
local function report_job(outcome)
  if outcome.report == '' and outcome.error == '' then
    return
  end
  if outcome.report ~= '' then
    redis.call('HSET', meta, 'fit', outcome.report)
  end
  if outcome.error ~= '' then
    redis.call('HSET', meta, 'fit_error', outcome.error)
  else
    redis.call('HDEL', meta, 'fit_error')
  end
  if redis.call('HSETNX', meta, 'job_reported', 1) == 1 then
    redis.call('HINCRBY', meta, outcome.error == '' and 'fits' or 'failed_fits', 1)
  end
end

local function digest(text)
  return redis.sha1hex(text):sub(1, 8)
end

-- `fields` are an entry's from its format to its flags. Returns the whole entry.
local function add_to_log(seq, fields)
  local entry = fields .. ',' .. digest(seq .. ',' .. fields)
  redis.call('XADD', log, seq .. '-0', 't', entry)
  return entry
end

local function set_status(generation, status)
  redis.call('HSET', meta, 'status', status)
  local event = table.concat({'status', generation, status, field('last_seq')}, ' ')
  redis.call('SPUBLISH', to_front_ends, event .. '\n' .. (field('reason') or ''))
end
