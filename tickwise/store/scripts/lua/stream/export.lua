#!lua flags=no-writes
-- The parts of a stream that must be read at one moment. The log and the posteriors only grow at the end.
return {
  redis.call('HGETALL', meta), redis.call('HGETALL', ids), redis.call('XLEN', log),
  redis.call('GET', snapshot), redis.call('GET', previous),
}
