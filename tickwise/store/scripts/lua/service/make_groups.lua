#!lua flags=allow-oom
for _, queue in ipairs({seeds, refits, lockstep_refits}) do
  if redis.call('EXISTS', queue) == 0 or #redis.call('XINFO', 'GROUPS', queue) == 0 then
    redis.call('XGROUP', 'CREATE', queue, 'fitters', 0, 'MKSTREAM')
  end
end
