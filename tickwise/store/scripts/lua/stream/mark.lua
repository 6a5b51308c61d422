#!lua flags=allow-oom
-- Brackets the work on a suspect stream. If its worker dies inside, the count stays. ARGV: generation, token, inside.
if not holds_lease() then
  return false
end
if ARGV[3] == '1' then
  redis.call('HINCRBY', meta, 'crashes', 1)
else
  redis.call('HDEL', meta, 'crashes')
end
return 1
