#!lua flags=allow-oom
if not field('job') then
  -- Like a token, a number is never given twice.
  local number = math.max(tonumber(field('jobs') or 0) + 1, milliseconds())
  redis.call('HSET', meta, 'job', whole(number), 'jobs', whole(number), 'job_seq', seq)
  if data ~= '' then
    redis.call('SET', fit_result, data)
  end
  if applies then
    redis.call('HSET', meta, 'job_applies', 1)
  elseif tonumber(seq) >= tonumber(field('refit_wanted') or 0) then
    -- A user's wish is met only by a fit that sees every tick sent before it.
    redis.call('HSET', meta, 'job_forced', redis.call('HDEL', meta, 'refit_wanted'))
  end
elseif data ~= '' and not field('job_started') then
  -- A refit that is still waiting moves up to the present, so that the log need not be kept for it.
  redis.call('HSET', meta, 'job_seq', seq)
  redis.call('SET', fit_result, data)
end
return {field('job'), field('job_forced') or 0}
