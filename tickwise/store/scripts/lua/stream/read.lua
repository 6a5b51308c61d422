#!lua flags=no-writes
-- The stream's record and some of its posteriors, as of one moment. ARGV: a limit, and `after` or '' for the latest.
local entries = {}
if ARGV[2] == '' then
  entries = redis.call('XREVRANGE', posteriors, '+', '-', 'COUNT', 1)
elseif ARGV[1] ~= '0' then
  entries = redis.call('XRANGE', posteriors, ARGV[2] .. '-1', '+', 'COUNT', ARGV[1])
end
return {redis.call('HGETALL', meta), entries}
