#!lua flags=allow-oom
-- ARGV: worker.
redis.call('HDEL', workers, ARGV[1])
redis.call('SPUBLISH', to_workers, 'roster ')
