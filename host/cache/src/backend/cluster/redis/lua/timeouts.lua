-- Takes in a node's use of the cache, and finds out whether `cache_ttl` or `cache_tti` has run out.
--
-- ARGV: for each of the two, the node's last such use, the timeout in milliseconds and its action, or ''.
--
-- In the head, `last1` and `last2` are the last write and the last use, or 0 once their timeout has fired.
-- `fired` is the deadline that last passed, and `action` its action until that has been carried out.

local now = now_ms()
local state = redis.call('HMGET', head, 'last1', 'last2', 'fired', 'action')
local last, fired, action = {}, tonumber(state[3]) or 0, tonumber(state[4])
local first, first_deadline

for index = 1, 2 do
  local reported, after = tonumber(ARGV[3 * index - 2]), tonumber(ARGV[3 * index - 1])
  -- The time starts when the first node has the setting.
  last[index] = tonumber(state[index]) or (after and now)
  if last[index] and reported and reported >= fired then last[index] = math.max(last[index], reported) end
  local deadline = after and last[index] > 0 and last[index] + after
  if deadline and deadline <= now and not (first and first_deadline <= deadline) then
    first, first_deadline = index, deadline
  end
end
if first and not action then
  last[first], fired, action = 0, first_deadline, tonumber(ARGV[3 * first])
end

local function text(number) return number and string.format('%d', number) or '' end
local function running(index) return last[index] and last[index] > 0 and last[index] or false end
local new = { text(last[1]), text(last[2]), text(fired), text(action) }
if new[1] ~= state[1] or new[2] ~= state[2] or new[4] ~= state[4] then
  redis.call('HSET', head, 'last1', new[1], 'last2', new[2], 'fired', new[3], 'action', new[4], 'timed', 1)
end
return reply({ running(1), running(2), action and fired or false, action or false })
