#!lua flags=allow-oom
redis.call('HDEL', workers, worker)
redis.call('SPUBLISH', to_workers, 'roster ')
