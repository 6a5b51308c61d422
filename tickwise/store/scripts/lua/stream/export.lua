#!lua flags=no-writes
return {
  redis.call('HGETALL', meta), redis.call('HGETALL', ids), redis.call('XLEN', log),
  redis.call('GET', snapshot), redis.call('GET', previous),
}
