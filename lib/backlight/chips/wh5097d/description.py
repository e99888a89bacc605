"""Checks a WH5097D protocol description. docs/wh5097d-protocol.md has the format."""

from backlight.board import kinds
from backlight.board.kinds import REQUIRED, choice, flag, integer, many, number, text
from backlight.chips.wh5097d.registers import CURRENTS, READ_ONLY, VALUES, VOLTAGES
from backlight.errors import BoardError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from backlight.board.kinds import Key

    Table = dict[str, Any]
    Problems = Iterator[tuple[str, str]]  # key, what is wrong

TRANSIENT = True

LINE_CODES = ("two-wire", "biphase-mark", "manchester")
CHECKSUMS = ("none", "crc", "sum", "xor")
STAGES = ("before_addressing", "before_settings", "after_settings")

_PREFIX = "drive.protocol."
_SELF_CLOCKED_HZ = 5_000_000  # above it a PIO divider's jitter is too much of a half-bit

# The fields that each packet needs, and those that it may have
_PACKETS = {
    "assign": (("address",), ()),
    "write": (("address", "register", "data"), ()),
    "dim": (("address", "levels"), ("count",)),
    "sync": ((), ()),
    "read": (("address", "register"), ()),
    "reply": (("data",), ("address", "register")),
}
_WIDTHS = {"levels": (8, 16), "data": (1, 16)}

_FEWEST = {"slew": 4, "scan_rows": 2}  # values; any other field must reach all of its own
_OPTIONAL = ("slew", "skew", "skew_unit", "alignment", "dither", "scan", "scan_rows")
_LISTS = STAGES + ("clear_faults", "fixed_bits")  # of [register, word]


def check(description: Table, count: int | None) -> Table:
    """Return the description by dotted key, or raise BoardError with all that is wrong.

    A packet becomes a list of (name or constant, width). "registers" and "codes" stay tables.
    """
    problems: list[str] = []
    known = _keys(description.get("codes"))
    given = kinds.flatten(description, known)
    found = kinds.read(given, known, problems, _PREFIX)
    kinds.refuse_unknown(given, known, problems, _PREFIX)
    del known
    fields, codes = _take(found, "registers."), _take(found, "codes.")
    for each in (
        _line(found),
        _packets(found),  # before those that look at the packets
        _addresses(found, count),
        _silence(found),
        _registers(found, fields),
        _codes(fields, codes, given),
        _levels(found, given),
        _voltages(found, given),
        _writes(found, fields),
    ):
        problems += ["%s%s: %s" % (_PREFIX, key, what) for key, what in each]
    if found.get("made_up"):
        problems.append(
            _PREFIX + "made_up: this description is made up, and runs only in the simulator; "
            "write your own from the vendor's document, as docs/wh5097d-protocol.md describes"
        )
    if problems:
        raise BoardError(problems)
    found["registers"], found["codes"] = fields, codes
    return found


def _keys(codes: Any) -> dict[str, Key]:
    def binary(value: Any) -> Any:
        return value if type(value) is str and len(value) <= 64 and not value.strip("01") else None

    bits = (binary, ('up to 64 bits in quotes, such as "11110101"',), "")
    word, address = integer(0, 0xFFFF, 0), integer(0, 0xFFFFFF)
    known = {
        "format": integer(1, 1, 1),
        "name": text(40, ""),
        "made_up": flag(),
        "line.code": choice(LINE_CODES, REQUIRED),
        "line.bit_hz": number(10_000, 25_000_000, REQUIRED),
        "line.bit_order": choice(("msb", "lsb"), "msb"),
        "line.gap_us": number(0, 500, 1),
        "line.preamble": bits,
        "line.end": bits,
        "checksum.kind": choice(CHECKSUMS, "none"),
        "checksum.width": integer(4, 16, 8),
        "checksum.poly": word,
        "checksum.init": word,
        "checksum.xor_out": word,
        "addressing.scheme": choice(("one-by-one", "count-up"), "one-by-one"),
        "addressing.first": integer(0, 0xFFFFFF, 1),
        "addressing.broadcast": integer(0, 0xFFFFFF, REQUIRED),
        "packets.chips_per_dim": integer(1, 256, 1),
        "packets.turnaround_bits": integer(0, 1024, 0),
        "scale.current": choice(("span", "zero"), "span"),
        "scale.voltage_mv": number(0.1, 1000),
        "packets.on_dis": many(choice(("assign", "write", "dim", "sync", "read")), 0, 5, ()),
        "levels.pwm_bits": integer(6, 16, 12),
        "levels.pwm_at": integer(0, 10, 0),
        "levels.current_bits": integer(0, 8, 0),
        "levels.current_at": integer(0, 15, 0),
        "headroom.dos": choice(("low", "high")),
        "writes.write_only": many(address, 0, 32, ()),
    }
    # Keys share their kinds where they can: this table is the peak of an ESP32's heap.
    packet, forced = many(text(24), 1, 16, REQUIRED), integer(0, 0xFFFF)
    for kind in _PACKETS:
        known["packets." + kind] = packet[:2] + (None,) if kind == "sync" else packet
        known["forced." + kind] = forced
    pairs = many((many(address, 2, 2)[0], ("[register, word]",), None), 0, 32, ())
    for name in _LISTS:
        known["writes." + name] = pairs
    place = many(address, 3, 3)[0], ("[register, lowest bit, width]",)
    for name in tuple(VALUES) + VOLTAGES:
        optional = name in _OPTIONAL + CURRENTS + VOLTAGES
        known["registers." + name] = place + (None if optional else REQUIRED,)
    for name, most in VALUES.items():
        given = type(codes) is dict and name in codes
        known["codes." + name] = many(word, _FEWEST.get(name, most), most) if given else forced
    return known


def _take(found: Table, prefix: str) -> Table:
    """Move one table's entries out of `found`."""
    taken = {key[len(prefix) :]: found.pop(key) for key in list(found) if key.startswith(prefix)}
    return {name: value for name, value in taken.items() if value is not None}


def _line(found: Table) -> Problems:
    code = found.get("line.code", "two-wire")
    if code != "two-wire" and found.get("line.bit_hz", 0) > _SELF_CLOCKED_HZ:
        yield "line.bit_hz", "%s can be sent at up to %d bits a second" % (code, _SELF_CLOCKED_HZ)
    if found.get("checksum.kind") == "crc" and found.get("checksum.poly") == 0:
        yield "checksum.poly", "missing; give the CRC's polynomial without its top bit"
    width = found.get("checksum.width", 16)
    forced = ["forced." + kind for kind in _PACKETS]
    for key in ["checksum.poly", "checksum.init", "checksum.xor_out"] + forced:
        if (found.get(key) or 0) >> width:
            yield key, "0x%x is wider than checksum.width, %d bits" % (found[key], width)
        elif key in forced and found.get(key) is not None and found.get("checksum.kind") == "none":
            yield key, "there is no checksum to force; give checksum.kind"
    on_dis = found.get("packets.on_dis")
    if on_dis and ("assign" not in on_dis or found.get("addressing.scheme") == "one-by-one"):
        what = "Dis cannot also be held high to give out addresses; it needs assign in this list"
        yield "packets.on_dis", what + ', and addressing.scheme = "count-up"'


def _packets(found: Table) -> Problems:
    for kind, (needed, optional) in _PACKETS.items():
        key = "packets." + kind
        entries = found.get(key)
        if entries is None:
            continue
        fields = found[key] = []
        for entry in entries:
            try:
                fields.append(_field(entry, needed + optional))
            except ValueError as error:
                yield key, '"%s" %s' % (entry, error.args[0])
        names = [entry.partition(":")[0].strip().lower() for entry in entries]
        for name in needed + optional:
            if names.count(name) > 1 or (name in needed and name not in names):
                yield key, "has %d %s fields; give one" % (names.count(name), name)
        if "count" in names and "levels" in names and names.index("count") > names.index("levels"):
            yield key, "count must come before levels, or no chip can tell where they end"
    most = found.get("packets.chips_per_dim", 1)
    if most >> _width(found, "dim", "count"):
        yield "packets.chips_per_dim", "%d does not fit the count field of packets.dim" % most


def _field(entry: str, names: tuple[str, ...]) -> tuple[str | int, int]:
    name, _, digits = [part.strip() for part in entry.lower().partition(":")]
    low, high = _WIDTHS.get(name, (1, 24))
    width = _whole(digits)
    if not low <= width <= high:
        raise ValueError("needs a width from %d to %d after its colon" % (low, high))
    if name in names:
        return name, width
    value = _whole(name)
    if value < 0:
        raise ValueError("is no field of this packet; give " + " or ".join(names + ("a number",)))
    if value >> width:
        raise ValueError("has a constant that does not fit its width")
    return value, width


def _whole(digits: str) -> int:
    """A number in decimal, 0x or 0b, or -1. It reads the same on the PC and on the device."""
    base = {"0x": 16, "0b": 2}.get(digits[:2], 10)
    digits = digits if base == 10 else digits[2:]
    return int(digits, base) if digits and not digits.strip("0123456789abcdef"[:base]) else -1


def _width(found: Table, kind: str, name: str) -> int:
    """Of a packet's field. One that is absent limits nothing."""
    for each, width in found.get("packets." + kind) or ():
        if each == name:
            return int(width)
    return 24


def _addresses(found: Table, count: int | None) -> Problems:
    first, broadcast = found.get("addressing.first"), found.get("addressing.broadcast")
    if broadcast is not None and broadcast >> _width(found, "write", "address"):
        yield "addressing.broadcast", "%d does not fit the address of packets.write" % broadcast
    if first is None:
        return
    last = first + (count or 1) - 1
    room = 1 << min(_width(found, kind, "address") for kind in _PACKETS)
    if last >= room:
        yield (
            "addressing.first",
            "the last chip would be %d; addresses end at %d" % (last, room - 1),
        )
    if broadcast is not None and first <= broadcast <= last:
        yield "addressing.broadcast", "%d is a chip's, as are %d to %d" % (broadcast, first, last)
    found["spare_address"] = last + 1 < room and last + 1 != broadcast


def _silence(found: Table) -> Problems:
    """A two-wire Dos that rests low must not read as a reply."""
    reply = found.get("packets.reply")
    if not reply or found.get("line.code") != "two-wire":
        return
    marks = [
        "1" in found.get("line.preamble", "1") + found.get("line.end", "1"),
        any(type(name) is int and name for name, _ in reply),
        any(name == "address" for name, _ in reply) and found.get("addressing.first", 1),
        found.get("checksum.kind") != "none"
        and found.get("forced.reply") is None
        and (found.get("checksum.init", 1) or found.get("checksum.xor_out", 1)),
        found.get("forced.reply"),
    ]
    if not any(marks):
        yield "packets.reply", "can be all zeros, like a missing chip; it needs a bit that is 1"


def _registers(found: Table, fields: Table) -> Problems:
    taken: dict[tuple[int, int], str] = {}
    for name in sorted(fields):
        key = "registers." + name
        register, low, width = fields[name]
        through: tuple[str, ...] = () if name in READ_ONLY else ("write",)
        if not through or register not in found.get("writes.write_only", ()):
            through += ("read", "reply")
        if register >> min(_width(found, kind, "register") for kind in through):
            yield key, "register 0x%x does not fit the packets' register field" % register
        room = min(16, min(_width(found, kind, "data") for kind in through))
        if not width or low + width > room:
            yield key, "%d bits from bit %d do not fit %d bits of data" % (width, low, room)
            del fields[name]
            continue
        others = {taken.get((register, bit), name) for bit in range(low, low + width)} - {name}
        if others:
            yield key, "shares bits with " + " and ".join(sorted(others))
        taken.update({(register, bit): name for bit in range(low, low + width)})


def _codes(fields: Table, codes: Table, given: Table) -> Problems:
    for name in codes:
        if "registers." + name not in given:
            yield "codes." + name, "there is no registers." + name
        elif len(set(codes[name])) != len(codes[name]):
            yield "codes." + name, "has the same code twice"
        elif name in fields and max(codes[name]) >> fields[name][2]:
            yield "codes." + name, "%d does not fit %d bits" % (max(codes[name]), fields[name][2])
    for name, (_, _, width) in fields.items():
        fewest = _FEWEST.get(name, VALUES.get(name, 0))
        if fewest > 1 << width:
            yield "registers." + name, "%d bits cannot hold %d values" % (width, fewest)


def _levels(found: Table, given: Table) -> Problems:
    """A level has the PWM code, and perhaps its sink's current, which then has no register."""
    width, taken = _width(found, "dim", "levels"), 0
    for name in ("pwm", "current"):
        bits, at = found.get("levels.%s_bits" % name, 0), found.get("levels.%s_at" % name, 0)
        if bits and at + bits > width:
            what = "levels is %d bits wide, and cannot hold levels.%s_bits, %d, from bit %d"
            yield "packets.dim", what % (width, name, bits, at)
        elif taken & (1 << bits) - 1 << at:
            yield "levels.current_at", "the current shares bits with the PWM code"
        taken = (1 << bits) - 1 << at
    for name in CURRENTS if "levels.current_bits" in found else ():
        if bits and "registers." + name in given:
            yield "registers." + name, "leave it out; levels.current_bits has the current"
        elif not bits and "registers." + name not in given:
            yield "registers." + name, "missing; give [register, lowest bit, width]"


def _voltages(found: Table, given: Table) -> Problems:
    keys = ["registers." + name for name in VOLTAGES]
    if any(key in given for key in keys):
        for key in keys + ["scale.voltage_mv"]:
            if key not in given:
                yield key, "missing; the voltages need all four registers, and their scale"


def _writes(found: Table, fields: Table) -> Problems:
    """No word of these may reach a setting, since nothing would hold it to the limits."""
    named: dict[int, int] = {}
    settings = set()
    for name, (register, low, width) in fields.items():
        named[register] = named.get(register, 0) | (1 << width) - 1 << low
        if name not in READ_ONLY:
            settings.add(register)
        elif register in found.get("writes.write_only", ()):
            yield "writes.write_only", "register 0x%02x has %s to be read" % (register, name)
    for register in found.get("writes.write_only", ()):
        if register not in named:
            yield "writes.write_only", "register 0x%02x has no field" % register
    for name in _LISTS:
        for register, word in found.get("writes." + name, ()):
            what = ""
            if register >> _width(found, "write", "register") or word >> min(
                16, _width(found, "write", "data")
            ):
                what = "does not fit packets.write"
            elif name != "fixed_bits":
                if register in settings:
                    what = "would overwrite settings; give its other bits in writes.fixed_bits"
            elif register not in settings or word & named[register]:
                what = "must be bits beside the fields, in a register that has settings"
            if what:
                yield "writes." + name, "[0x%02x, 0x%x] %s" % (register, word, what)
