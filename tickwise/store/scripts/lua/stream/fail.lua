#!lua flags=allow-oom
-- ARGV: generation, token, reason.
if not holds_lease() then
  return false
end
close_job()
redis.call('HDEL', meta, 'refit_wanted')
redis.call('HSET', meta, 'reason', ARGV[3])
set_status(ARGV[1], 'failed')
return 1
