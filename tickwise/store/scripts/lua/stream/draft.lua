#!lua
for _, pair in ipairs(page) do
  local name, value = unpack(pair)
  if part == 'log' then
    redis.call('XADD', log, name .. '-0', 't', value)
  elseif part == 'posteriors' then
    redis.call('XADD', posteriors, name .. '-0', 'p', value)
  elseif part == 'ids' then
    redis.call('HSET', ids, name, value)
    redis.call('RPUSH', id_order, name)
  else
    redis.call('SET', name == 'snapshot' and snapshot or previous, value)
  end
end
for _, key in ipairs({log, posteriors, ids, id_order, snapshot, previous}) do
  redis.call('EXPIRE', key, 60)
end
