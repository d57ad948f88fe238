// The scripts of producers and onlookers. Each may run twice, after a lost reply.
import { BASE, DISMISS, END, ENQUEUE, PROMOTE } from './library.js';

const ENDING = BASE + ENQUEUE + END;

export const JOB_SCRIPTS = {
  /**
   * Takes runs of jobs that differ only in id and payload. Gives the indexes of the jobs that were known. The
   * caller has `holdMs` to relay the others itself.
   */
  add: `${BASE}${ENQUEUE}
    outboxAt = micros + arg() * 1000
    reserve = tonumber(arg())
    local skipped, index = {}, 0
    for name in arg do
      local queue, priority, overrides, delayMs, size = arg(), arg(), arg(), tonumber(arg()), tonumber(arg())
      local keys, ranked, level = {}, {}, tonumber(priority)
      for at = 1, size do keys[at] = base .. 'job:' .. ARGV[cursor + 2 * at - 1] end
      local hasKnown = call('EXISTS', unpack(keys)) > 0
      for _, key in ipairs(keys) do
        local id, payload = arg(), arg()
        if hasKnown and call('EXISTS', key) == 1 then
          skipped[#skipped + 1] = index
          -- A second caller now counts on it, so the first may not withdraw it.
          if RELAYED then call('HSET', key, 'repeated', '1') end
        elseif delayMs > 0 then
          store(key, enqueue(id, queue, level, delayMs), name, queue, priority, payload, overrides)
        else
          store(key, 'pending', name, queue, priority, payload, overrides)
          ranked[#ranked + 1] = nextRank(level)
          ranked[#ranked + 1] = id
        end
        index = index + 1
      end
      if #ranked > 0 then makeReady(queue, ranked) end
    end
    return finish(skipped)`,

  addGroup: `${ENDING}
    local group, name, concurrency, allowFailures = arg(), arg(), tonumber(arg()), arg()
    local key, size = base .. 'group:' .. group, (#ARGV - 4) / 7
    if call('EXISTS', key) == 1 then return end
    call('HSET', key, 'name', name, 'allowFailures', allowFailures, 'left', size,
      'turns', concurrency > 0 and concurrency or size)
    for index = 0, size - 1 do
      local id, jobName, queue, priority, payload, overrides, delayMs = jobArgs()
      local jobKey = base .. 'job:' .. id
      store(jobKey, 'pending', jobName, queue, priority, payload, overrides)
      call('HSET', jobKey, 'group', group, 'member', index, 'delayMs', delayMs)
      call('RPUSH', base .. 'members:' .. group, cjson.encode({ id, 'pending' }))
      call('ZADD', base .. 'waiting:' .. group, index, id)
      count(queue, 'waiting', 1)
    end
    giveTurns(group)
    return finish()`,

  /** A listener is the JSON of [event, name, queue, priority, overrides, delayMs]. */
  emit: `${BASE}${ENQUEUE}
    local id, event, payload = arg(), arg(), arg()
    local lists, seen, ids = call('HVALS', base .. 'listeners'), {}, {}
    table.insert(lists, 1, arg())
    for _, list in ipairs(lists) do
      for _, listener in ipairs(cjson.decode(list)) do
        local name = listener[2]
        if listener[1] == event and not seen[name] then
          seen[name] = true
          ids[#ids + 1] = id .. ':' .. name
          add(ids[#ids], name, listener[3], listener[4], payload, listener[5], listener[6])
        end
      end
    end
    return finish(ids)`,

  /** A sweeper works out the first occurrence, from `since`. `turn` changes whenever the next one does. */
  schedule: `${BASE}${ENQUEUE}
    local id, timing = arg(), arg()
    local key = base .. 'schedule:' .. id
    local before = call('HGET', key, 'timing')
    call('HSET', key, 'v', VERSION, 'timing', timing, 'name', arg(), 'queue', arg(), 'priority', arg(),
      'payload', arg(), 'overrides', arg())
    if before == timing then return end
    call('HSET', key, 'since', now + 1, 'turn', nextOrder())
    call('ZADD', base .. 'schedules', 0, id)
    sweepIn = 0
    return finish()`,

  unschedule: `${BASE}
    call('ZREM', base .. 'schedules', ARGV[1])
    return call('DEL', base .. 'schedule:' .. ARGV[1])`,

  status: `${ENDING}${PROMOTE}
    promote()
    return finish(recordOf(ARGV[1]))`,

  /** Gives [id, record] for each that has ended or is unknown. The others are announced to the client. */
  watch: `${ENDING}
    evenIfFull()
    local client, kind, ended = arg(), arg(), {}
    for id in arg do
      local key = base .. kind .. ':' .. id
      local status, left, watchers = unpack(call('HMGET', key, 'status', 'left', 'watchers'))
      if status == 'pending' or status == 'delayed' or status == 'running' or (left and left ~= '0') then
        watchers = watchers or ' '
        if not string.find(watchers, ' ' .. client .. ' ', 1, true) then
          call('HSET', key, 'watchers', watchers .. client .. ' ')
        end
      else
        ended[#ended + 1] = { id, kind == 'job' and recordOf(id) or call('LRANGE', base .. 'members:' .. id, 0, -1) }
      end
    end
    return ended`,

  cancel: `${ENDING}
    return finish(cancel(ARGV[1]) or call('HGET', base .. 'job:' .. ARGV[1], 'status') == 'cancelled')`,

  cancelGroup: `${ENDING}
    evenIfFull()
    return finish(call('EXISTS', base .. 'group:' .. ARGV[1]) == 1 and cancelGroup(ARGV[1]) or 0)`,

  dead: `${ENDING}
    local key, list = base .. (ARGV[1] == '' and 'dead' or 'dead:' .. ARGV[1]), {}
    for index, id in ipairs(call('ZRANGE', key, 0, ARGV[2])) do
      list[index] = { id, recordOf(id), call('HGET', base .. 'job:' .. id, 'payload') }
    end
    return list`,

  retry: `${BASE}${ENQUEUE}
    local id = ARGV[1]
    local key = base .. 'job:' .. id
    local status, queue, priority = unpack(call('HMGET', key, 'status', 'queue', 'priority'))
    if status ~= 'failed' then return false end
    call('ZREM', base .. 'dead', id)
    call('ZREM', base .. 'dead:' .. queue, id)
    call('HDEL', key, 'crashes', 'startedAt', 'completedAt', 'executionUs', 'error')
    call('HSET', key, 'attempts', 0, 'status', enqueue(id, queue, priority, 0))
    return finish(true)`,

  /** Gives [queue, ready, running, dead, counters] for each queue. */
  metrics: `${ENDING}${PROMOTE}${DISMISS}
    promote()
    finish()
    local running, list = {}, {}
    for _, names in ipairs({ ARGV, call('SMEMBERS', base .. 'queues') }) do
      for _, queue in ipairs(names) do running[queue] = 0 end
    end
    for _, worker in ipairs(call('ZRANGE', base .. 'leases', 0, -1)) do
      for _, entry in ipairs(call('SMEMBERS', base .. 'held:' .. worker)) do
        local queue = call('HGET', base .. 'job:' .. idOf(entry), 'queue')
        if queue then running[queue] = (running[queue] or 0) + 1 end
      end
    end
    for queue, held in pairs(running) do
      local ready = call('ZCARD', base .. 'ready:' .. queue) + call('ZCARD', base .. 'suspects:' .. queue)
      list[#list + 1] = { queue, ready, held, call('ZCARD', base .. 'dead:' .. queue),
        call('HMGET', base .. 'counts:' .. queue,
          'waiting', 'delayed', 'completed', 'failed', 'retried', 'cancelled', 'executionUs') }
    end
    return list`,

  /** RabbitMQ has these jobs, unless they have come round again since `mark`. Pairs of id and mark follow. */
  relayed: `${BASE}
    local outbox = base .. 'outbox'
    for id in arg do
      local mark = arg()
      local score = tonumber(call('ZSCORE', outbox, id))
      if score and (score == tonumber(mark) or (mark == '' and not call('HGET', base .. 'job:' .. id, 'attempts'))) then
        call('ZREM', outbox, id)
      end
    end`,

  /** Takes back new jobs that RabbitMQ did not accept, because their dispatch is about to be rejected. */
  withdraw: `${ENDING}
    for id in arg do
      local key = base .. 'job:' .. id
      local queue, attempts, repeated, watchers = unpack(call('HMGET', key, 'queue', 'attempts', 'repeated', 'watchers'))
      if queue and not attempts and not repeated and call('ZREM', base .. 'ready:' .. queue, id) == 1 then
        call('ZREM', base .. 'outbox', id)
        call('DEL', key)
        if watchers then announce(watchers, 'job', id, {}) end
      end
    end`,
};
