#!lua flags=allow-oom
close_job()
redis.call('HDEL', meta, 'refit_wanted')
redis.call('HSET', meta, 'reason', reason)
set_status(lease.generation, 'failed')
return 1
