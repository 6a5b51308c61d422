#!lua flags=allow-oom
if field('job_outcome') then
  redis.call('HSET', meta, 'job_seq', seq)
  redis.call('SET', fit_result, result)
end
return 1
