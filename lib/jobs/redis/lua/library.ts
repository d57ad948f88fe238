// The steps of a job's life, which the scripts share. docs/stored-format.md lists the keys. An absent value
// is the empty string. Times that order things are microseconds, and all time is the server's.

/** For every script. */
export const BASE = `
local call, base = redis.call, KEYS[1]
local time = call('TIME')
local micros = time[1] * 1000000 + time[2]
local now = math.floor(micros / 1000)
local stamp = string.format('%d', now)

-- A full Redis refuses a script only at its first write. Those that make room begin with a harmless one.
local function evenIfFull() call('DEL', base .. 'nothing') end

local cursor = 0
local function arg()
  cursor = cursor + 1
  return ARGV[cursor]
end

-- One command costs far more than one argument, but Lua passes only so many.
local function callWithAll(command, key, list)
  local result
  for at = 1, #list, STEP do result = call(command, key, unpack(list, at, math.min(at + STEP - 1, #list))) end
  return result
end

-- Counters and wake-ups are gathered, and written once by finish().
local counts, filled, sweepIn = {}, {}, nil
local function count(queue, name, amount)
  local sums = counts[queue]
  if not sums then
    sums = {}
    counts[queue] = sums
  end
  sums[name] = (sums[name] or 0) + amount
end

local function finish(result)
  for queue, sums in pairs(counts) do
    for name, sum in pairs(sums) do
      if sum ~= 0 then call('HINCRBY', base .. 'counts:' .. queue, name, string.format('%d', sum)) end
    end
  end
  for queue, wasEmpty in pairs(filled) do
    if wasEmpty then call('PUBLISH', base .. 'ready:' .. queue, '') end
  end
  if sweepIn then call('PUBLISH', base .. 'sweep', sweepIn) end
  return result
end
`;

/** Putting jobs in their queues. */
export const ENQUEUE = `
local reserve, lastOrder, ordersLeft, outboxAt = 1, 0, 0, micros
local function nextOrder()
  if ordersLeft == 0 then
    lastOrder, ordersLeft = call('INCRBY', base .. 'order', reserve), reserve
  end
  ordersLeft = ordersLeft - 1
  return lastOrder - ordersLeft
end

local function nextRank(priority) return string.format('%d', (255 - priority) * 2 ^ 45 + nextOrder()) end

-- Takes pairs of rank and id.
local function makeReady(queue, ranked)
  local ready = base .. 'ready:' .. queue
  if RELAYED then
    for at = 2, #ranked, 2 do
      outboxAt = outboxAt + 1
      call('ZADD', base .. 'outbox', outboxAt, ranked[at])
    end
    if outboxAt < micros + 1000000 then sweepIn = 0 end
  elseif filled[queue] == nil then
    -- A worker sleeps only after it has found its queues empty.
    filled[queue] = call('EXISTS', ready) == 0
  end
  callWithAll('ZADD', ready, ranked)
end

-- Gives the job's status, which the caller stores.
local function enqueue(id, queue, priority, delayMs)
  if delayMs == 0 then
    makeReady(queue, { nextRank(priority), id })
    return 'pending'
  end
  local delayed = base .. 'delayed'
  micros = micros + 1
  call('ZADD', delayed, micros + math.ceil(delayMs * 1000), id)
  if call('ZRANK', delayed, id) == 0 then sweepIn = math.min(sweepIn or delayMs, delayMs) end
  count(queue, 'delayed', 1)
  return 'delayed'
end

local known = {}
local function store(key, status, name, queue, priority, payload, overrides)
  if not known[queue] then known[queue] = call('SADD', base .. 'queues', queue) end
  call('HSET', key, 'v', VERSION, 'name', name, 'queue', queue, 'priority', priority,
    'payload', payload, 'status', status, 'createdAt', stamp)
  if overrides ~= '' then call('HSET', key, 'overrides', overrides) end
end

local function add(id, name, queue, priority, payload, overrides, delayMs)
  local key = base .. 'job:' .. id
  if call('EXISTS', key) == 1 then return false end
  store(key, enqueue(id, queue, priority, tonumber(delayMs)), name, queue, priority, payload, overrides)
  return true
end

local function jobArgs() return arg(), arg(), arg(), arg(), arg(), arg(), arg() end
`;

export const RECORD_FIELDS = [
  ...['name', 'queue', 'status', 'attempts', 'createdAt', 'startedAt', 'completedAt'],
  ...['executionUs', 'result', 'error'],
] as const;

/** Ending jobs, with what follows for their groups and watchers. Needs ENQUEUE. */
export const END = `
local function recordOf(id)
  return call('HMGET', base .. 'job:' .. id, ${RECORD_FIELDS.map((name) => `'${name}'`).join(', ')})
end

local function announce(watchers, kind, id, record)
  local message = cjson.encode({ kind, id, record })
  for client in string.gmatch(watchers, '%S+') do call('PUBLISH', base .. 'client:' .. client, message) end
end

local function giveTurns(group)
  local key = base .. 'group:' .. group
  local turns = tonumber(call('HGET', key, 'turns'))
  while turns > 0 do
    local id = call('ZPOPMIN', base .. 'waiting:' .. group)[1]
    if not id then break end
    local jobKey = base .. 'job:' .. id
    local job = call('HMGET', jobKey, 'queue', 'priority', 'delayMs')
    count(job[1], 'waiting', -1)
    call('HSET', jobKey, 'status', enqueue(id, job[1], job[2], tonumber(job[3])))
    turns = turns - 1
  end
  call('HSET', key, 'turns', turns)
end

local cancelGroup, completedCount
local function leaveGroup(id, group, status, hadTurn)
  local key, jobKey = base .. 'group:' .. group, base .. 'job:' .. id
  local job = call('HMGET', jobKey, 'member', 'result', 'error')
  call('HDEL', jobKey, 'group')
  call('LSET', base .. 'members:' .. group, job[1], cjson.encode({ id, status, job[2], job[3] }))
  local state = call('HMGET', key, 'allowFailures', 'cancelled', 'watchers')
  if call('HINCRBY', key, 'left', -1) == 0 then
    if state[3] then announce(state[3], 'group', group, call('LRANGE', base .. 'members:' .. group, 0, -1)) end
    call('ZADD', base .. 'groups', micros, group)
  elseif state[2] then
    return
  elseif status == 'failed' and state[1] == '0' then
    cancelGroup(group)
  elseif hadTurn then
    call('HINCRBY', key, 'turns', 1)
    giveTurns(group)
  end
end

-- The rest of the arguments are further fields for the job.
local function conclude(id, status, queue, group, watchers, hadTurn, ...)
  local key = base .. 'job:' .. id
  count(queue, status, 1)
  if status == 'failed' then
    call('HSET', key, 'status', status, 'completedAt', stamp, ...)
    micros = micros + 1
    call('ZADD', base .. 'dead', micros, id)
    call('ZADD', base .. 'dead:' .. queue, micros, id)
  else
    call('HSET', key, 'status', status, 'completedAt', stamp, 'payload', '', ...)
    completedCount = call('RPUSH', base .. 'completed', id)
  end
  if watchers then
    announce(watchers, 'job', id, recordOf(id))
    call('HDEL', key, 'watchers')
  end
  if group then leaveGroup(id, group, status, hadTurn) end
end

local function cancel(id)
  local status, queue, group, watchers =
    unpack(call('HMGET', base .. 'job:' .. id, 'status', 'queue', 'group', 'watchers'))
  if status ~= 'pending' and status ~= 'delayed' then return false end
  local hadTurn = true
  if call('ZREM', base .. 'delayed', id) == 1 then
    count(queue, 'delayed', -1)
  elseif group and call('ZREM', base .. 'waiting:' .. group, id) == 1 then
    count(queue, 'waiting', -1)
    hadTurn = false
  else
    call('ZREM', base .. 'ready:' .. queue, id)
    call('ZREM', base .. 'suspects:' .. queue, id)
    if RELAYED then
      call('ZREM', base .. 'outbox', id)
      -- Its message may outlast its record.
      call('ZADD', base .. 'revoked', now, id)
    end
  end
  conclude(id, 'cancelled', queue, group, watchers, hadTurn)
  return true
end

cancelGroup = function(group)
  call('HSET', base .. 'group:' .. group, 'cancelled', '1')
  local cancelled = 0
  for _, member in ipairs(call('LRANGE', base .. 'members:' .. group, 0, -1)) do
    local entry = cjson.decode(member)
    if entry[2] == 'pending' and cancel(entry[1]) then cancelled = cancelled + 1 end
  end
  return cancelled
end

local function isCancelled(group) return group and call('HEXISTS', base .. 'group:' .. group, 'cancelled') == 1 end

-- Back to its old place, with the run uncounted.
local function release(id, hasCrashed)
  local key = base .. 'job:' .. id
  local queue, group, watchers, rank = unpack(call('HMGET', key, 'queue', 'group', 'watchers', 'rank'))
  if not queue then return end
  if call('HINCRBY', key, 'attempts', -1) == 0 then call('HDEL', key, 'startedAt') end
  local crashes = call('HINCRBY', key, 'crashes', hasCrashed and 1 or 0)
  if isCancelled(group) then return conclude(id, 'cancelled', queue, group, watchers, true) end
  call('HSET', key, 'status', 'pending')
  if crashes < 2 or RELAYED then return makeReady(queue, { rank, id }) end
  call('ZADD', base .. 'suspects:' .. queue, rank, id)
  filled[queue] = true
end

local function dropCompleted(amount)
  for _, id in ipairs(call('LPOP', base .. 'completed', amount) or {}) do call('DEL', base .. 'job:' .. id) end
end

local function dropDead(id)
  local key = base .. 'job:' .. id
  call('ZREM', base .. 'dead', id)
  call('ZREM', base .. 'dead:' .. (call('HGET', key, 'queue') or ''), id)
  call('DEL', key)
end
`;

/** Making the delayed jobs that are due pending. Needs ENQUEUE. */
export const PROMOTE = `
local function promote()
  local delayed = base .. 'delayed'
  local due = call('ZRANGEBYSCORE', delayed, '-inf', micros, 'LIMIT', 0, STEP)
  if #due > 0 then call('ZREMRANGEBYRANK', delayed, 0, #due - 1) end
  for _, id in ipairs(due) do
    local key = base .. 'job:' .. id
    local queue, priority = unpack(call('HMGET', key, 'queue', 'priority'))
    if queue then
      count(queue, 'delayed', -1)
      call('HSET', key, 'status', enqueue(id, queue, priority, 0))
    end
  end
end
`;

/** Needs END. An entry of a worker's `held` set is a receipt, a space and a job's id. */
export const DISMISS = `
local function idOf(entry) return string.match(entry, '^%d+ (.*)$') end

local function dismiss(worker, hasDied)
  local held = base .. 'held:' .. worker
  for _, entry in ipairs(call('SMEMBERS', held)) do release(idOf(entry), hasDied) end
  call('DEL', held)
  call('ZREM', base .. 'leases', worker)
  local lock = call('HGET', base .. 'worker:' .. worker, 'lock')
  if lock and call('GET', base .. 'lock:' .. lock) == worker then
    call('DEL', base .. 'lock:' .. lock)
    call('PUBLISH', base .. 'vacancy', '')
  end
end
`;
