// Every script takes two keys. For values, KEYS[1] is the scope's hash and KEYS[2] is the set of all scope hashes. For
// the journal, KEYS[1] is a hash of records by id and KEYS[2] is a sorted set of "ID TIME SIZE CASSETTE" lines.
// An optional argument is encoded by `encodeOptional`: '' if absent, otherwise '=' and the value.

/** Reads the Redis server's clock, so that the replicas' clocks need not agree. */
const CLOCK_PRELUDE = `
local clock = redis.call('TIME')
local micros = clock[1] * 1000000 + clock[2]
local now = math.floor(micros / 1000)`;

const JOURNAL_PRELUDE = `${CLOCK_PRELUDE}
local function parse_line(line)
  local id, time, size, cassette = string.match(line, '^(%d+) (%d+) (%d+) (.*)$')
  return id, tonumber(time), tonumber(size), '=' .. cassette
end
local function remove_record(line)
  local id, _, size = parse_line(line)
  redis.call('ZREM', KEYS[2], line)
  redis.call('HDEL', KEYS[1], id)
  return redis.call('HINCRBY', KEYS[1], 'size', 0 - size)
end
`;

export const SCRIPTS = {
  // ARGV: name, limit.
  getAndIncrement: `
local previous_count = tonumber(redis.call('HGET', KEYS[1], ARGV[1]) or 0)
if previous_count < tonumber(ARGV[2]) then
  redis.call('HINCRBY', KEYS[1], ARGV[1], 1)
  redis.call('SADD', KEYS[2], KEYS[1])
end
return previous_count`,

  // ARGV: name, optional expected value, optional new value.
  compareAndSwap: `
local value = redis.call('HGET', KEYS[1], ARGV[1])
if (value and '=' .. value or '') ~= ARGV[2] then return 0 end
if ARGV[3] == '' then redis.call('HDEL', KEYS[1], ARGV[1]) else redis.call('HSET', KEYS[1], ARGV[1], string.sub(ARGV[3], 2)) end
redis.call('SADD', KEYS[2], KEYS[1])
return 1`,

  // ARGV: 1 to reset all cassettes, the hash that is never reset, the key of the reset time, maxAgeMs.
  reset: `${CLOCK_PRELUDE}
redis.call('SET', ARGV[3], string.format('%d', micros), 'PX', math.max(1, math.ceil(ARGV[4])))
for _, key in ipairs(ARGV[1] == '1' and redis.call('SMEMBERS', KEYS[2]) or { KEYS[1] }) do
  if key ~= ARGV[2] then
    redis.call('DEL', key)
    redis.call('SREM', KEYS[2], key)
  end
end`,

  // ARGV: cassette, record, maxBytes, maxAgeMs, ageMs, the keys of the global and the cassette's reset times.
  // The id counter is seeded from the clock, so that ids keep increasing after Redis has lost its data.
  append: `${JOURNAL_PRELUDE}
for _, reset in ipairs(redis.call('MGET', ARGV[6], ARGV[7])) do
  if reset and micros - ARGV[5] * 1000 < tonumber(reset) then return end
end
redis.call('HSETNX', KEYS[1], 'last', string.format('%d', now * 1000))
local id = string.format('%d', redis.call('HINCRBY', KEYS[1], 'last', 1))
redis.call('HSET', KEYS[1], id, ARGV[2])
redis.call('ZADD', KEYS[2], id, string.format('%s %d %d ', id, now, #ARGV[2]) .. ARGV[1])
local size = redis.call('HINCRBY', KEYS[1], 'size', #ARGV[2])
while true do
  local oldest = redis.call('ZRANGE', KEYS[2], 0, 0)[1]
  local _, time = parse_line(oldest)
  if size <= tonumber(ARGV[3]) and time >= now - ARGV[4] then break end
  size = remove_record(oldest)
end
for _, key in ipairs(KEYS) do redis.call('PEXPIRE', key, ARGV[4]) end`,

  // ARGV: optional cassette, afterId, maxAgeMs.
  read: `${JOURNAL_PRELUDE}
local records = {}
for _, line in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2], '(' .. ARGV[2], '+inf')) do
  local id, time, _, cassette = parse_line(line)
  if time >= now - ARGV[3] and (ARGV[1] == '' or ARGV[1] == cassette) then
    records[#records + 1] = { tonumber(id), time, redis.call('HGET', KEYS[1], id) }
  end
end
return records`,

  // ARGV: optional cassette, optional space-separated ids.
  drop: `${JOURNAL_PRELUDE}
local selected_ids = {}
for id in string.gmatch(ARGV[2], '%d+') do selected_ids[id] = true end
for _, line in ipairs(redis.call('ZRANGE', KEYS[2], 0, -1)) do
  local id, _, _, cassette = parse_line(line)
  if (ARGV[1] == '' or ARGV[1] == cassette) and (ARGV[2] == '' or selected_ids[id]) then remove_record(line) end
end`,
};
