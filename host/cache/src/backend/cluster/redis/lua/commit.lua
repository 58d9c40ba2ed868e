-- Changes entries that still have the expected version, and tells every node in one notice.
--
-- ARGV: the channel, the commit's id, the token or '', and the start of the notice.
-- Then nine for each key, as `change_at` names them.
--
-- With a token, all the changes are made or none, and the locks are released. Without one, each
-- change is made unless its key is locked. Gives 1 or 0 for each.

local channel, id, token, notice = ARGV[1], ARGV[2], ARGV[3], ARGV[4]

local function change_at(index)
  local at = 4 + 9 * (index - 1)
  return {
    verb = ARGV[at + 1], -- keep, delete, retime, retire, put or put-retired
    expected = ARGV[at + 2],
    key = ARGV[at + 3],
    position = ARGV[at + 4],
    record = ARGV[at + 5],
    value = ARGV[at + 6],
    due = ARGV[at + 7],
    safety_net = ARGV[at + 8],
    notice = ARGV[at + 9],
  }
end

local function apply(entry, change)
  if change.verb == 'delete' then
    redis.call('UNLINK', entry)
    redis.call('ZREM', positions, change.key)
  elseif change.verb == 'retime' or change.verb == 'retire' then
    redis.call('HSET', entry, 'version', id, 'record', change.record)
  else
    redis.call('HSET', entry, 'version', id, 'record', change.record, 'value', change.value)
    redis.call('ZADD', positions, change.position, change.key)
  end
  if change.verb ~= 'retime' then
    local is_retired = change.verb == 'retire' or change.verb == 'put-retired'
    redis.call(is_retired and 'SADD' or 'SREM', invalidated, change.key)
  end
  if change.due == '' then
    redis.call('PERSIST', entry)
    redis.call('ZREM', deadlines, change.key)
  else
    redis.call('PEXPIREAT', entry, change.safety_net)
    redis.call('ZADD', deadlines, change.due, change.key)
  end
end

local changes, allowed, all_allowed = {}, {}, true
for index = 1, key_count do
  local version = redis.call('HGET', entry_at(index), 'version') or NO_ID
  local holder = redis.call('GET', lock_at(index)) or ''
  changes[index] = change_at(index)
  allowed[index] = version == changes[index].expected and holder == token
  all_allowed = all_allowed and allowed[index]
  if token ~= '' and holder == token then redis.call('DEL', lock_at(index)) end
end

local outcomes, made, parts = {}, {}, { notice }
for index, change in ipairs(changes) do
  local is_made = allowed[index] and (all_allowed or token == '')
  outcomes[index] = is_made and 1 or 0
  if is_made and change.verb ~= 'keep' then
    made[#made + 1] = index
    parts[#parts + 1] = change.notice
  end
end

if #made > 0 then
  -- The head moves first, so that nodes see a gap should the script fail half-way.
  local position = advance_head(id)
  for _, index in ipairs(made) do apply(entry_at(index), changes[index]) end
  redis.call('PUBLISH', channel, position .. table.concat(parts))
end
return reply(outcomes)
