-- Put in front of every script that works on a single stream.
local meta, log, posteriors, ids, id_order, snapshot, previous, fit_result, to_worker, to_front_ends = unpack(KEYS)

local function field(name)
  return redis.call('HGET', meta, name)
end

-- The fence. A worker's scripts start with the generation and token of its lease, and write nothing without them.
local function holds_lease()
  local lease = redis.call('HMGET', meta, 'generation', 'token')
  return lease[1] == ARGV[1] and lease[2] == ARGV[2]
end

-- The same for a fit job's scripts, which start with the generation and the job's number.
local function is_open_job()
  local job = redis.call('HMGET', meta, 'generation', 'job', 'job_outcome')
  return job[1] == ARGV[1] and job[2] == ARGV[2] and not job[3]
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
