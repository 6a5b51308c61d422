#!lua flags=no-writes
local format, status, owner, expires, last_seq, published, fits, failed_fits, fit, failovers = unpack(redis.call('HMGET',
  meta, 'format', 'status', 'owner', 'expires', 'last_seq', 'published', 'fits', 'failed_fits', 'fit', 'failovers'))
if not is_readable(format) then
  return false
end
local latest = redis.call('XREVRANGE', posteriors, '+', '-', 'COUNT', 1)[1]
return {
  field('stream'),
  status,
  owner and tonumber(expires) > milliseconds() and owner or '',
  math.max(tonumber(last_seq) - tonumber(published), 0),
  latest and latest[2][2]:match('"health":{"ess":([^,}]+)') or 'nan',
  math.max(tonumber(fits or 0) - 1, 0),
  failed_fits or 0,
  fit and fit:match('"skipped":(%d+)') or 0,
  failovers or 0,
}
