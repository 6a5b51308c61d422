#!lua flags=allow-oom
if inside then
  redis.call('HINCRBY', meta, 'crashes', 1)
else
  redis.call('HDEL', meta, 'crashes')
end
return 1
