"""Checks a WH5097D protocol description. docs/wh5097d-protocol.md has the format."""

from backlight.board import kinds
from backlight.board.kinds import REQUIRED, choice, flag, integer, many, number, text
from backlight.chips.wh5097d.registers import CURRENTS, READ_ONLY, VOLTAGES
from backlight.errors import BoardError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from backlight.board.kinds import Key

    Table = dict[str, Any]
    Problems = Iterator[tuple[str, str]]  # key, what is wrong

TRANSIENT = True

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
_WIDTHS = {"levels": (12, 16), "data": (1, 16)}

# The fewest and the most values of each register field (§9)
_VALUES = {
    "enable": (2, 2),
    "current_range": (4, 4),
    "multiplier": (7, 7),
    "slew": (4, 8),
    "skew": (4, 4),
    "skew_unit": (4, 4),
    "alignment": (2, 2),
    "dither": (4, 4),
    "short_threshold": (8, 8),
    "scan": (2, 2),
    "scan_rows": (2, 256),
    "open": (16, 16),
    "short": (16, 16),
    "over_temperature": (2, 2),
}
_VALUES.update({name: (128, 128) for name in CURRENTS})
_OPTIONAL = ("slew", "skew", "skew_unit", "alignment", "dither", "scan", "scan_rows")


def check(description: Table, count: int | None) -> Table:
    """Return the description by dotted key, or raise BoardError with all that is wrong.

    A packet becomes a list of (name or constant, width), and "registers" the arguments of a Registers.
    """
    problems: list[str] = []
    known = _keys()
    given = kinds.flatten(description, known)
    found = kinds.read(given, known, problems, _PREFIX)
    kinds.refuse_unknown(given, known, problems, _PREFIX)
    fields, codes = _take(found, "registers."), _take(found, "codes.")
    for each in (
        _line(found),
        _packets(found),  # before those that look at the packets
        _addresses(found, count),
        _silence(found),
        _registers(found, fields),
        _codes(fields, codes, given),
    ):
        problems += ["%s%s: %s" % (_PREFIX, key, what) for key, what in each]
    if found.get("made_up"):
        problems.append(
            _PREFIX + "made_up: this description is made up, and runs only in the simulator; "
            "write your own from the vendor's document, as docs/wh5097d-protocol.md describes"
        )
    if problems:
        raise BoardError(problems)
    found["registers"] = fields, codes
    found["values"] = {name: _values(name, fields, codes) for name in fields if name in _VALUES}
    return found


def _keys() -> dict[str, Key]:
    def binary(value: Any) -> Any:
        return value if type(value) is str and len(value) <= 64 and not value.strip("01") else None

    bits = (binary, ('up to 64 bits in quotes, such as "11110101"',), "")
    word, address = integer(0, 0xFFFF, 0), integer(0, 0xFFFFFF)
    known = {
        "format": integer(1, 1, 1),
        "name": text(40, ""),
        "made_up": flag(),
        "line.code": choice(("two-wire", "biphase-mark", "manchester"), REQUIRED),
        "line.bit_hz": number(10_000, 25_000_000, REQUIRED),
        "line.bit_order": choice(("msb", "lsb"), "msb"),
        "line.gap_us": number(0, 500, 1),
        "line.preamble": bits,
        "line.end": bits,
        "checksum.kind": choice(("none", "crc", "sum", "xor"), "none"),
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
        "scale.voltage_mv": number(0.1, 1000, REQUIRED),
    }
    for kind in _PACKETS:
        known["packets." + kind] = many(text(24), 1, 16, None if kind == "sync" else REQUIRED)
    place = many(address, 3, 3)[0], ("[register, lowest bit, width]",)
    for name in tuple(_VALUES) + VOLTAGES:
        known["registers." + name] = place + (None if name in _OPTIONAL else REQUIRED,)
    for name, (fewest, most) in _VALUES.items():
        known["codes." + name] = many(word, fewest, most)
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
    for key in ("checksum.poly", "checksum.init", "checksum.xor_out"):
        if found.get(key, 0) >> width:
            yield key, "0x%x is wider than checksum.width, %d bits" % (found[key], width)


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
        and (found.get("checksum.init", 1) or found.get("checksum.xor_out", 1)),
    ]
    if not any(marks):
        yield "packets.reply", "can be all zeros, like a missing chip; it needs a bit that is 1"


def _registers(found: Table, fields: Table) -> Problems:
    taken: dict[tuple[int, int], str] = {}
    for name in sorted(fields):
        key = "registers." + name
        register, low, width = fields[name]
        through = ("read", "reply") if name in READ_ONLY else ("read", "reply", "write")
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
        if name in _VALUES and _VALUES[name][0] > 1 << width:
            yield "registers." + name, "%d bits cannot hold %d values" % (width, _VALUES[name][0])


def _values(name: str, fields: Table, codes: Table) -> int:
    """How many of its values a field reaches."""
    return len(codes[name]) if name in codes else min(_VALUES[name][1], 1 << int(fields[name][2]))
