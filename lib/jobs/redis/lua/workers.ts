// The scripts of workers. One lease covers a worker's jobs and its lock.
import { BASE, DISMISS, END, ENQUEUE, PROMOTE } from './library.js';

const ENDING = BASE + ENQUEUE + END;

const RENEW = `
local function renew(worker)
  call('ZADD', base .. 'leases', string.format('%d', now + LEASE_MS), worker)
end
`;

/** Begins with the arguments worker and receipt. A delivery is its header's lines, and then its payload. */
const START = `${RENEW}
local worker, receipt = arg(), arg()
local held, entries, deliveries = base .. 'held:' .. worker, {}, {}

local function start(id, rank)
  local key = base .. 'job:' .. id
  local version, name, queue, payload, overrides, attempts, crashes, routingKey =
    unpack(call('HMGET', key, 'v', 'name', 'queue', 'payload', 'overrides', 'attempts', 'crashes', 'routingKey'))
  if not queue then return end
  attempts = string.format('%d', (attempts or 0) + 1)
  call('HSET', key, 'status', 'running', 'attempts', attempts, 'startedAt', stamp, 'rank', rank)
  entries[#entries + 1] = receipt .. ' ' .. id
  local size = #deliveries
  deliveries[size + 1] =
    table.concat({ id, name or '', queue, attempts, crashes or '0', overrides or '', routingKey or '' }, '\\n')
  deliveries[size + 2] = version == VERSION and payload or '!' .. (payload or '')
end

local function deliver()
  callWithAll('SADD', held, entries)
  -- Whoever holds jobs must have a lease that can run out.
  if #entries > 0 then renew(worker) end
  return finish(deliveries)
end
`;

const SETTLE = `
local function settle(id, token, status, executionUs, detail, delayMs)
  if call('SREM', held, token .. ' ' .. id) == 0 then return end
  if status == 'released' then return release(id, false) end
  local key = base .. 'job:' .. id
  local queue, group, watchers = unpack(call('HMGET', key, 'queue', 'group', 'watchers'))
  if not queue then return end
  count(queue, 'executionUs', executionUs)
  if status == 'completed' then
    conclude(id, status, queue, group, watchers, true, 'executionUs', executionUs, 'result', detail, 'error', '')
  elseif status == 'failed' or isCancelled(group) then
    conclude(id, status == 'failed' and status or 'cancelled', queue, group, watchers, true,
      'executionUs', executionUs, 'error', detail)
    if call('ZCARD', base .. 'dead') > KEEP_DEAD then dropDead(call('ZRANGE', base .. 'dead', 0, 0)[1]) end
  else
    count(queue, 'retried', 1)
    status = enqueue(id, queue, call('HGET', key, 'priority'), tonumber(delayMs))
    call('HSET', key, 'status', status, 'executionUs', executionUs, 'error', detail)
  end
end
`;

const CLAIM = `
-- One at a time, so that a job which kills workers takes no others to the dead.
local function claimSuspect(queue)
  local suspects = base .. 'suspects:' .. queue
  if call('EXISTS', suspects) == 0 then return end
  local key = base .. 'worker:' .. worker
  if call('SISMEMBER', held, call('HGET', key, 'suspect') or '') == 1 then return end
  local first = call('ZPOPMIN', suspects)
  call('HSET', key, 'suspect', receipt .. ' ' .. first[1])
  start(first[1], first[2])
end

local function claim(queues, credit)
  for _, queue in ipairs(queues) do
    if #deliveries == 0 then claimSuspect(queue) end
  end
  credit = credit - #deliveries / 2
  if credit == 0 then return end
  local heads, taken, last = {}, {}, string.format('%d', credit - 1)
  for index, queue in ipairs(queues) do
    heads[index], taken[index] = call('ZRANGE', base .. 'ready:' .. queue, '0', last, 'WITHSCORES'), 0
  end
  local picks = {}
  for _ = 1, credit do
    local best, bestRank
    for index, head in ipairs(heads) do
      local rank = head[taken[index] * 2 + 2]
      if rank and (not best or tonumber(rank) < tonumber(bestRank)) then best, bestRank = index, rank end
    end
    if not best then break end
    picks[#picks + 1] = heads[best][taken[best] * 2 + 1]
    picks[#picks + 1] = bestRank
    taken[best] = taken[best] + 1
  end
  for index, queue in ipairs(queues) do
    if taken[index] > 0 then
      call('ZREMRANGEBYRANK', base .. 'ready:' .. queue, '0', string.format('%d', taken[index] - 1))
    end
  end
  for index = 1, #picks, 2 do start(picks[index], picks[index + 1]) end
end
`;

export const WORKER_SCRIPTS = {
  /** The hot path: records outcomes, and claims up to `credit` jobs. */
  exchange: `${ENDING}${START}${SETTLE}${CLAIM}
    local credit, lock, names = tonumber(arg()), arg(), arg()
    for id in arg do settle(id, arg(), arg(), arg(), arg(), arg()) end
    if completedCount and completedCount > KEEP_COMPLETED then
      dropCompleted(math.min(completedCount - KEEP_COMPLETED, 2 * STEP))
    end
    if credit > 0 and (lock == '' or call('GET', base .. 'lock:' .. lock) == worker) then
      local queues = {}
      for queue in string.gmatch(names, '[^\\n]+') do queues[#queues + 1] = queue end
      claim(queues, credit)
    end
    return deliver()`,

  /** Claims the jobs whose messages RabbitMQ has delivered. One that is not pending has a stale message. */
  adopt: `${BASE}${ENQUEUE}${START}
    evenIfFull()
    -- A job that is new here leaves the outbox at once, so no sweeper need wake for it.
    outboxAt = micros + 2000000
    while cursor < #ARGV do
      local id, name, queue, priority, payload, overrides, delayMs = jobArgs()
      local key, routingKey = base .. 'job:' .. id, arg()
      local isRevoked = call('ZREM', base .. 'revoked', id) == 1
      if not isRevoked and add(id, name, queue, priority, payload, overrides, delayMs) and routingKey ~= '' then
        call('HSET', key, 'routingKey', routingKey)
      end
      local rank = call('ZSCORE', base .. 'ready:' .. queue, id)
      if rank then
        call('ZREM', base .. 'ready:' .. queue, id)
        call('ZREM', base .. 'outbox', id)
        start(id, rank)
      end
    end
    return deliver()`,

  /**
   * Registers a worker, again if Redis has forgotten it, and gives 1 unless it must stand by. It releases the
   * jobs that were claimed up to the receipt `answered` and that the worker does not know: their reply was lost.
   */
  checkIn: `${ENDING}${DISMISS}${RENEW}
    evenIfFull()
    local worker, spec, lock, answered = arg(), arg(), arg(), tonumber(arg())
    local key, held, mine = base .. 'worker:' .. worker, base .. 'held:' .. worker, {}
    if call('HSETNX', key, 'spec', spec) == 1 then
      call('HSET', key, 'startedAt', stamp, 'heartbeatAt', stamp)
      call('SADD', base .. 'workers', worker)
    end
    renew(worker)
    call('HDEL', key, 'overdueAt')
    call('ZREM', base .. 'departed', worker)
    for entry in arg do mine[entry] = true end
    for _, entry in ipairs(call('SMEMBERS', held)) do
      if not mine[entry] and tonumber(string.match(entry, '^%d+')) <= answered then
        call('SREM', held, entry)
        release(idOf(entry), false)
      end
    end
    if lock == '' then return finish(1) end
    call('HSET', key, 'lock', lock)
    call('SET', base .. 'lock:' .. lock, worker, 'NX')
    return finish(call('GET', base .. 'lock:' .. lock) == worker and 1 or 0)`,

  /** The newest worker of a queue says which listeners it has. Pairs of queue and list follow the flag. */
  listen: `${BASE}
    evenIfFull()
    local command = arg() == '1' and 'HSET' or 'HSETNX'
    for queue in arg do call(command, base .. 'listeners', queue, arg()) end`,

  /** Renews the lease. Given 'beat', it is a heartbeat too, perhaps with vitals. */
  renew: `${BASE}${RENEW}
    local worker, isBeat, vitals = arg(), arg() == 'beat', arg()
    local key = base .. 'worker:' .. worker
    if call('EXISTS', key) == 0 then return end
    call('HDEL', key, 'overdueAt')
    renew(worker)
    if isBeat then call('HSET', key, 'heartbeatAt', stamp) end
    if vitals then call('HSET', key, 'vitals', vitals) end`,

  leave: `${ENDING}${DISMISS}
    evenIfFull()
    dismiss(ARGV[1], false)
    call('DEL', base .. 'worker:' .. ARGV[1])
    call('SREM', base .. 'workers', ARGV[1])
    return finish()`,

  /** Gives the time, and [spec, startedAt, heartbeatAt, vitals, lock, holder, lease] for each worker. */
  workers: `${BASE}
    local list = {}
    for _, worker in ipairs(call('SMEMBERS', base .. 'workers')) do
      local row = call('HMGET', base .. 'worker:' .. worker, 'spec', 'startedAt', 'heartbeatAt', 'vitals', 'lock')
      row[6] = row[5] and call('GET', base .. 'lock:' .. row[5])
      row[7] = call('ZSCORE', base .. 'leases', worker)
      if row[1] then list[#list + 1] = row end
    end
    return { now, list }`,

  /**
   * All that the passing of time brings, a step at a time. Gives the time, the milliseconds until there is
   * more, and what the client must see to: due schedules, the inboxes of the given queues, and the outbox.
   */
  sweep: `${ENDING}${PROMOTE}${DISMISS}
    evenIfFull()
    local holdMs, wait = arg(), tonumber(arg())
    local function upTo(key, score, limit) return call('ZRANGEBYSCORE', base .. key, '-inf', score, 'LIMIT', 0, limit) end
    local function wakeFor(key, unit)
      local score = call('ZRANGE', base .. key, 0, 0, 'WITHSCORES')[2]
      if score then wait = math.min(wait, math.max(0, math.ceil(score / unit - micros / 1000))) end
    end
    -- Those beyond a count or an age, the oldest first.
    local function surplus(key, keepCount, keepMs)
      local old = call('ZCOUNT', base .. key, '-inf', micros - keepMs * 1000)
      local amount = math.max(old, call('ZCARD', base .. key) - keepCount)
      if amount > STEP then wait = 0 end
      return amount > 0 and call('ZRANGE', base .. key, 0, math.min(amount, STEP) - 1) or {}
    end

    promote()
    -- After an outage every lease has run out, so a worker first gets a moment to speak up.
    for _, worker in ipairs(upTo('leases', now, 100)) do
      local key = base .. 'worker:' .. worker
      local overdueAt = tonumber(call('HGET', key, 'overdueAt'))
      if overdueAt and call('ZSCORE', base .. 'leases', worker) - overdueAt == GRACE_MS then
        dismiss(worker, true)
        call('ZADD', base .. 'departed', micros, worker)
      else
        call('HSET', key, 'overdueAt', now)
        call('ZADD', base .. 'leases', now + GRACE_MS, worker)
      end
    end
    for _, worker in ipairs(surplus('departed', KEEP_DEAD_WORKERS, KEEP_DEAD_MS)) do
      call('ZREM', base .. 'departed', worker)
      if not call('ZSCORE', base .. 'leases', worker) then
        call('DEL', base .. 'worker:' .. worker)
        call('SREM', base .. 'workers', worker)
      end
    end
    for _, id in ipairs(surplus('dead', KEEP_DEAD, KEEP_DEAD_MS)) do dropDead(id) end
    for _, group in ipairs(surplus('groups', KEEP_COMPLETED, KEEP_COMPLETED_MS)) do
      call('ZREM', base .. 'groups', group)
      call('UNLINK', base .. 'group:' .. group, base .. 'members:' .. group)
    end
    local size, old = call('LLEN', base .. 'completed'), 0
    while old < math.min(size, STEP) do
      local id = call('LINDEX', base .. 'completed', old)
      local at = tonumber(call('HGET', base .. 'job:' .. id, 'completedAt')) or 0
      if size - old <= KEEP_COMPLETED and at + KEEP_COMPLETED_MS > now then break end
      old = old + 1
    end
    if old > 0 then dropCompleted(old) end
    if old == STEP then wait = 0 end

    local schedules, inboxes, outbox = {}, {}, {}
    for index, id in ipairs(upTo('schedules', now, 100)) do
      schedules[index] = { id, call('ZSCORE', base .. 'schedules', id),
        unpack(call('HMGET', base .. 'schedule:' .. id, 'timing', 'since', 'turn')) }
    end
    -- A message waits in the intake while a client reads it, so that the client may die.
    for queue in arg do
      local intake = base .. 'intake:' .. queue
      if call('EXISTS', intake) == 0 then
        for _, message in ipairs(call('LPOP', base .. 'inbox:' .. queue, 100) or {}) do
          call('HSET', intake, nextOrder(), message)
        end
      end
      local messages = call('HGETALL', intake)
      if #messages > 0 then inboxes[#inboxes + 1], wait = { queue, messages }, 0 end
    end
    if RELAYED then
      call('ZREMRANGEBYSCORE', base .. 'revoked', '-inf', now - KEEP_REVOKED_MS)
      local mark = micros + holdMs * 1000
      for _, id in ipairs(upTo('outbox', math.max(micros, outboxAt), 100)) do
        local job = call('HMGET', base .. 'job:' .. id, 'name', 'queue', 'priority', 'payload', 'overrides')
        mark = mark + 1
        if job[1] then
          call('ZADD', base .. 'outbox', mark, id)
          outbox[#outbox + 1] = { id, mark, unpack(job) }
        else
          call('ZREM', base .. 'outbox', id)
        end
      end
      wakeFor('outbox', 1000)
    end
    wakeFor('delayed', 1000)
    wakeFor('schedules', 1)
    wakeFor('leases', 1)
    sweepIn = nil
    return finish({ now, wait, schedules, inboxes, outbox })`,

  /** Moves a schedule on to `due`, and adds the job of the occurrence, unless another sweeper was quicker. */
  advance: `${BASE}${ENQUEUE}
    local id, turn, due, jobId = arg(), arg(), arg(), arg()
    local key = base .. 'schedule:' .. id
    local current, name, queue, priority, payload, overrides =
      unpack(call('HMGET', key, 'turn', 'name', 'queue', 'priority', 'payload', 'overrides'))
    if (current or '') ~= turn then return end
    if jobId ~= '' then add(jobId, name, queue, priority, payload, overrides, 0) end
    if due == '' then
      call('DEL', key)
      call('ZREM', base .. 'schedules', id)
    else
      call('HSET', key, 'turn', nextOrder())
      call('ZADD', base .. 'schedules', due, id)
    end
    return finish()`,

  /** Turns messages of an intake into jobs. Each job follows the key of its message. */
  admit: `${BASE}${ENQUEUE}
    local intake = base .. 'intake:' .. arg()
    for message in arg do
      if call('HDEL', intake, message) == 1 then add(jobArgs()) else jobArgs() end
    end
    return finish()`,
};
