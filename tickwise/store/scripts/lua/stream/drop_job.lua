#!lua flags=allow-oom
if field('job_forced') == '1' then
  redis.call('HSETNX', meta, 'refit_wanted', field('job_seq'))
end
close_job()
return 1
