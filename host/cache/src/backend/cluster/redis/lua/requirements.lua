-- Gives the commands that a node needs, and that this user may not run or this server lacks.
--
-- KEYS: any key of a partition. ARGV: any cache's channel.

local key, channel = KEYS[1], ARGV[1]
local needed = {
  { 'DEL', key }, { 'EVALSHA', '0', '0' }, { 'GET', key }, { 'HGET', key, '' }, { 'HINCRBY', key, '', '1' },
  { 'HMGET', key, '' }, { 'HSET', key, '', '' }, { 'PERSIST', key }, { 'PEXPIREAT', key, '1' }, { 'PING' },
  { 'PUBLISH', channel, '' }, { 'SADD', key, '' }, { 'SCARD', key }, { 'SET', key, '' }, { 'SREM', key, '' },
  { 'TIME' }, { 'UNLINK', key }, { 'ZADD', key, '1', '' }, { 'ZCARD', key }, { 'ZRANGE', key, '0', '0' },
  { 'ZREM', key, '' },
}

local missing = {}
-- A service that lacks this function is taken on trust.
if pcall(function() return redis.acl_check_cmd('GET', key) end) then
  for _, command in ipairs(needed) do
    local is_known, is_allowed = pcall(redis.acl_check_cmd, unpack(command))
    if not (is_known and is_allowed) then missing[#missing + 1] = command[1] end
  end
end
return missing
