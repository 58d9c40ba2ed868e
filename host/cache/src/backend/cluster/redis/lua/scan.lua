-- Lists keys, and gives the position to go on from if there may be more.
--
-- ARGV: a position, or 'due' for the keys whose time has come; and how many keys are wanted.

local from, count = ARGV[1], tonumber(ARGV[2])

if from == 'due' then
  return reply({ redis.call('ZRANGE', deadlines, '-inf', now_ms(), 'BYSCORE', 'LIMIT', 0, count), false })
end

-- A page cannot end between keys that share a position.
local last = redis.call('ZRANGE', positions, from, '+inf', 'BYSCORE', 'LIMIT', count - 1, 1, 'WITHSCORES')[2]
return reply({ redis.call('ZRANGE', positions, from, last or '+inf', 'BYSCORE'), last and last + 1 or false })
