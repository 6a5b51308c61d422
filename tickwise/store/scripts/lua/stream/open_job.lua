#!lua flags=allow-oom
-- Returns the number of the open job, after opening one if there is none.
-- ARGV: generation, token, the seq to fit to, and for a refit the stream at that point.
if not holds_lease() then
  return false
end
if not field('job') then
  -- Like a token, a number is never given twice.
  local number = math.max(tonumber(field('jobs') or 0) + 1, milliseconds())
  redis.call('HSET', meta, 'job', whole(number), 'jobs', whole(number), 'job_seq', ARGV[3])
  if ARGV[4] ~= '' then
    redis.call('SET', fit_result, ARGV[4])
  end
  -- A user's wish is met only by a fit that sees every tick sent before it.
  if tonumber(ARGV[3]) >= tonumber(field('refit_wanted') or 0) then
    redis.call('HSET', meta, 'job_forced', redis.call('HDEL', meta, 'refit_wanted'))
  end
elseif ARGV[4] ~= '' and not field('job_started') then
  -- A refit that is still waiting moves up to the present, so that the log need not be kept for it.
  redis.call('HSET', meta, 'job_seq', ARGV[3])
  redis.call('SET', fit_result, ARGV[4])
end
return field('job')
