-- Tells every node that the cache has been cleared. Gives 0 if another node has, for the same timeout.
--
-- ARGV: the channel, the commit's id, the notice, the timeout's deadline or '', and whether the cache is gone.

local channel, id, notice, deadline, is_gone = ARGV[1], ARGV[2], ARGV[3], ARGV[4], ARGV[5] == '1'

if deadline ~= '' then
  local state = redis.call('HMGET', head, 'fired', 'action')
  if not tonumber(state[2]) or state[1] ~= deadline then return reply(0) end
  redis.call('HSET', head, 'action', '')
end
if is_gone then redis.call('HSET', head, 'last1', '', 'last2', '', 'action', '', 'timed', '') end
redis.call('PUBLISH', channel, advance_head(id) .. notice)
return reply(1)
