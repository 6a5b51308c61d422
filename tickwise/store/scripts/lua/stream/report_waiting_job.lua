#!lua flags=allow-oom
if field('job_outcome') then
  report_job(outcome)
end
return 1
