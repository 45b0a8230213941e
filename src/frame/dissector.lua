-- A Wireshark dissector for oxcard's frames and datagrams, as docs/frame.md lays them out.
-- It takes the files of --capture, whose link type is USER0, and datagrams on any UDP port.

local oxcard = Proto("oxcard", "oxcard")
local fields = {}
for _, field in ipairs({
    { "envelope", "string", "Envelope" },
    { "frame_bytes", "uint16", "Payload bytes in a frame" },
    { "part", "uint16", "Part" },
    { "kind", "string", "Kind" },
    { "plan_hash", "uint32", "Hash of the plan", base.HEX },
    { "settings_hash", "uint32", "Hash of the settings", base.HEX },
    { "magic", "string", "Magic" },
    { "version", "uint8", "Version" },
    { "mark_words", "uint8", "Words of marks" },
    { "line", "uint32", "Line" },
    { "round", "uint64", "Round" },
    { "rounds", "uint32", "Idle rounds" },
    { "check", "uint64", "Check", base.HEX },
    { "length", "uint32", "Length" },
    { "payload_crc", "uint32", "Payload CRC", base.HEX },
    { "payload_crc_ok", "bool", "Payload CRC holds" },
    { "marks", "uint64", "Marks", base.HEX },
    { "mark", "string", "Marks of a connection" },
    { "term_a", "uint8", "Term A of connection" },
    { "term_b", "uint8", "Term B of connection" },
    { "here", "uint8", "Here, of connection" },
    { "hears", "uint8", "Hears, of connection" },
    { "header_crc", "uint64", "Header CRC", base.HEX },
    { "header_crc_ok", "bool", "Header CRC holds" },
    { "payload", "bytes", "Payload" },
    { "pause", "uint32", "Pause, in microseconds" },
    { "message", "bytes", "Message of a switch" },
    { "clock", "uint64", "Clock, in picoseconds" },
    { "lag", "uint64", "Lag, in picoseconds" },
    { "lateness", "int64", "Least lateness, in picoseconds" },
    { "network_age", "uint64", "Age of the network, in picoseconds" },
}) do
    fields[field[1]] = ProtoField[field[2]]("oxcard." .. field[1], field[3], field[4])
end
oxcard.fields = fields

local damaged = ProtoExpert.new("oxcard.damaged", "Damaged", expert.group.CHECKSUM, expert.severity.ERROR)
oxcard.experts = { damaged }

local MARKS = { { "term_a", "term A" }, { "term_b", "term B" }, { "here", "here" }, { "hears", "hears" } }

local crc_table = {}
for byte = 0, 255 do
    local crc = byte
    for _ = 1, 8 do
        crc = bit.bxor(bit.rshift(crc, 1), bit.band(crc, 1) == 1 and 0x82f63b78 or 0)
    end
    crc_table[byte] = crc
end

-- The linear CRC-32C of a string that is filled up with zeros to this length.
local function crc_of(bytes, length)
    local crc = 0
    for place = 1, length do
        crc = bit.bxor(bit.rshift(crc, 8), crc_table[bit.band(bit.bxor(crc, bytes:byte(place) or 0), 0xff)])
    end
    return crc % 0x100000000
end

local function flag(item, info, what)
    item:add_proto_expert_info(damaged, "Damaged: " .. what)
    info.cols.info:append(" [damaged: " .. what .. "]")
end

-- Adds the fields of a list of names and sizes, one after another from the start of the bytes.
local function add_in_turn(tree, bytes, list)
    local offset = 0
    for place = 1, #list, 2 do
        tree:add_le(fields[list[place]], bytes(offset, list[place + 1]))
        offset = offset + list[place + 1]
    end
end

local function add_marks(tree, bytes, offset, words)
    for word = 0, words - 1 do
        local range = bytes(offset + 8 * word, 8)
        local item = tree:add_le(fields.marks, range)
        for digit = 0, 15 do
            local byte = range:range(math.floor(digit / 2), 1)
            local connection, names = 16 * word + digit, {}
            for place, mark in ipairs(MARKS) do
                if bit.band(bit.rshift(byte:uint(), 4 * (digit % 2) + place - 1), 1) == 1 then
                    item:add(fields[mark[1]], byte, connection):set_hidden()
                    names[#names + 1] = mark[2]
                end
            end
            if #names > 0 then
                item:add(fields.mark, byte, connection .. ": " .. table.concat(names, " + "))
            end
        end
    end
end

-- Adds the CRC at this offset, which covers all the bytes before it.
local function add_header_crc(tree, info, bytes, offset)
    local holds = bytes(offset, 4):le_uint() == crc_of(bytes:raw(0, offset), offset) and bytes(offset + 4, 4):uint() == 0
    local item = tree:add_le(fields.header_crc, bytes(offset, 8))
    item:add(fields.header_crc_ok, holds):set_generated()
    if not holds then
        flag(item, info, "header CRC")
    end
end

-- In a datagram the envelope gives the payload's size, and zeros at its end may be left off.
local function dissect_frame(bytes, info, tree, payload_bytes)
    local words = bytes:len() >= 104 and bytes(3, 1):uint() == 8 and 8 or 1
    local header = 40 + 8 * words
    if bytes:len() < header then
        return flag(tree, info, "too short")
    end
    add_in_turn(tree, bytes, { "magic", 2, "version", 1, "mark_words", 1, "line", 4, "round", 8, "check", 8, "length", 4 })
    info.cols.info:append(" line " .. bytes(4, 4):le_uint() .. " round " .. tostring(bytes(8, 8):le_uint64()))
    local payload_crc = tree:add_le(fields.payload_crc, bytes(28, 4))
    add_marks(tree, bytes, 32, words)
    add_header_crc(tree, info, bytes, header - 8)

    local payload = ""
    if bytes:len() > header then
        tree:add(fields.payload, bytes(header))
        payload = bytes:raw(header)
    end
    -- A capture that was cut short says nothing of the payload's CRC.
    if bytes:len() == bytes:reported_len() then
        local holds = bytes(28, 4):le_uint() == crc_of(payload, math.max(payload_bytes, #payload))
        payload_crc:add(fields.payload_crc_ok, holds):set_generated()
        if not holds then
            flag(payload_crc, info, "payload CRC")
        end
    end
end

local function dissect_idle_run(bytes, info, tree)
    add_in_turn(tree, bytes, { "line", 4, "rounds", 4, "round", 8 })
    add_marks(tree, bytes, 16, math.floor(bytes:len() / 8) - 3)
    add_header_crc(tree, info, bytes, bytes:len() - 8)
end

local function dissect_timing(bytes, info, tree)
    add_in_turn(tree, bytes, { "clock", 8, "lag", 8, "lateness", 8, "network_age", 8 })
    add_header_crc(tree, info, bytes, 32)
end

local function dissect_signal(bytes, _, tree)
    add_in_turn(tree, bytes, bytes:len() > 4 and { "line", 4, "message", bytes:len() - 4 } or { "line", 4 })
end

-- The kind of a datagram, the fewest bytes that follow its envelope, and what dissects those.
local function kind_of(envelope, part)
    if envelope == "oxu3" then
        if part == 65535 then
            return "welcome", 8, function(bytes, _, tree) add_in_turn(tree, bytes, { "line", 4, "pause", 4 }) end
        elseif part == 65534 then
            return "signal", 4, dissect_signal
        elseif part == 65533 then
            return "timing", 40, dissect_timing
        end
        return "idle run", 32, dissect_idle_run
    elseif envelope == "oxu2" and part == 65535 then
        return "greeting", 4, dissect_signal
    end
    return part == 0 and "frame" or "correction", 48, dissect_frame
end

local function is_datagram(bytes)
    return bytes:len() > 16 and bytes:raw(0, 4):match("^oxu[123]$") ~= nil
end

function oxcard.dissector(bytes, info, root)
    local tree = root:add(oxcard, bytes())
    info.cols.protocol = "oxcard"
    if not is_datagram(bytes) then
        info.cols.info = "frame"
        dissect_frame(bytes, info, tree, 0)
        return bytes:len()
    end
    add_in_turn(tree, bytes, { "envelope", 4, "frame_bytes", 2, "part", 2, "plan_hash", 4, "settings_hash", 4 })
    local kind, fewest, dissect = kind_of(bytes:raw(0, 4), bytes(6, 2):le_uint())
    tree:add(fields.kind, kind):set_generated()
    info.cols.info = kind
    if bytes:len() < 16 + fewest then
        flag(tree, info, "too short")
    else
        dissect(bytes(16):tvb(), info, tree, bytes(4, 2):le_uint())
    end
    return bytes:len()
end

DissectorTable.get("wtap_encap"):add(wtap_encaps.USER0, oxcard)
DissectorTable.get("udp.port"):add_for_decode_as(oxcard)
oxcard:register_heuristic("udp", function(bytes, info, root)
    return is_datagram(bytes) and oxcard.dissector(bytes, info, root) > 0
end)
