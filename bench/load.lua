-- The wrk script. Arguments: content type, body template, first request number, count of numbers (0: every request
-- has a new number), and "unique-paths" to append the number to the path.
local request_head, has_unique_paths, prefix, infix, suffix, first_number, count
local sent_count = 0
-- The suffix for each number, if the template contains "@". The hash is that of toHexId in workload.js.
local suffixes = {}

function init(args)
  first_number = tonumber(args[3])
  count = tonumber(args[4])
  prefix, infix, suffix = args[2]:match("^(.-)~(.-)#(.*)$")
  if suffix:find("@") then
    for number = first_number, first_number + count - 1 do
      suffixes[number] = suffix:gsub("@", string.format("%08x", (number + 1) * 2654435761 % 2 ^ 32))
    end
  end
  has_unique_paths = args[5] == "unique-paths"
  request_head = " HTTP/1.1\r\nHost: " .. wrk.headers["Host"] .. "\r\nContent-Type: " .. args[1] .. "\r\nContent-Length: "
end

-- Encodes `value` as 14 base-3 digits of whitespace, so that no two request bodies have the same bytes.
local WHITESPACE_DIGITS = { [0] = " ", "\t", "\n" }
local function encode_as_whitespace(value)
  local text = ""
  for _ = 1, 14 do
    text = text .. WHITESPACE_DIGITS[value % 3]
    value = math.floor(value / 3)
  end
  return text
end

function request()
  sent_count = sent_count + 1
  local number = first_number + (count > 0 and math.random(count) - 1 or sent_count)
  local body = prefix .. encode_as_whitespace(sent_count) .. infix .. number .. (suffixes[number] or suffix)
  return (has_unique_paths and "POST /orders/" .. number or "POST /orders") .. request_head .. #body .. "\r\n\r\n" .. body
end

function done(summary)
  local errors = summary.errors
  io.write(string.format('\n{"requests":%d,"seconds":%f,"statusErrors":%d,"socketErrors":%d}\n',
    summary.requests, summary.duration / 1e6, errors.status, errors.connect + errors.read + errors.write))
end
