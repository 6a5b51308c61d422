-- Returns the number of the open job, after opening one if there is none.
-- ARGV: generation, token, the seq to fit to, and for a refit the stream at that point.
if not holds_lease() then
  return false
end
if not field('job') then
  redis.call('HSET', meta, 'job', redis.call('HINCRBY', meta, 'jobs', 1), 'job_seq', ARGV[3])
  if ARGV[4] ~= '' then
    redis.call('SET', fit_result, ARGV[4])
  end
  -- A user's wish is met only by a fit that sees every tick sent before it.
  if tonumber(ARGV[3]) >= tonumber(field('refit_wanted') or 0) then
    redis.call('HSET', meta, 'job_forced', redis.call('HDEL', meta, 'refit_wanted'))
  end
end
return field('job')
