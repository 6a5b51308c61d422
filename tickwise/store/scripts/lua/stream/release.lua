#!lua flags=allow-oom
redis.call('HDEL', meta, 'owner', 'expires')
redis.call('HINCRBY', meta, 'token', 1)
