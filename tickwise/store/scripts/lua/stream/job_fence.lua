-- Put in front of a fit job's scripts, which write nothing unless it is the stream's open job, and has not ended.
local current = redis.call('HMGET', meta, 'generation', 'job', 'job_outcome')
if current[1] ~= job.generation or current[2] ~= job.number or current[3] then
  return false
end
