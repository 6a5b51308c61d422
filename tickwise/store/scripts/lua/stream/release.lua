#!lua flags=allow-oom
-- ARGV: generation, token.
if holds_lease() then
  redis.call('HDEL', meta, 'owner', 'expires')
  redis.call('HINCRBY', meta, 'token', 1)
end
