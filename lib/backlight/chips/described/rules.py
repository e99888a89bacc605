"""A described board's keys, and from them its transfers and the encoder's tables."""

from array import array

from backlight.board.kinds import REQUIRED, Refusal, choice, flag, integer, many, number, pin, text
from backlight.board.plan import MAX_ZONES
from backlight.chips.described import bus, encoder
from backlight.chips.rules import plain_delay
from backlight.ports.bus import Wires

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.kinds import Key
    from backlight.board.plan import Rule, Settings
    from backlight.chips.described.plan import DescribedPlan

TRANSIENT = True

_MOST_BYTES = 4096  # of one select's frame, and of any one write
_MOST_TRANSFERS = 128  # in a frame, over all the selects
_ORDERS = ("high-first", "low-first")
_KINDS = {"sum": encoder.SUM, "xor": encoder.XOR, "mean": encoder.MEAN, "crc": encoder.CRC}


def _protocol() -> dict[str, Key]:
    line = text(3 * _MOST_BYTES)
    return {
        "drive.spi_mode": integer(0, 3, 0),
        "drive.bit_order": choice(("msb-first", "lsb-first"), "msb-first"),
        "drive.select": choice(("low", "high"), "low"),
        "drive.lead_us": number(0, 500, 1),
        "drive.hold_us": number(0, 500, 0),
        "drive.gap_us": number(0, 500, 10),
        "drive.start": many(line, 0, 1024, ()),
        "drive.frame": many(line, 1, _MOST_TRANSFERS, REQUIRED),
        "drive.dark": many(line, 0, 16, ()),
        "drive.bits": integer(8, 16, REQUIRED),
        "drive.packing": choice(("packed", "right", "left"), "packed"),
        "drive.byte_order": choice(_ORDERS, "high-first"),
        "drive.inverted": flag(),
        "drive.checksum": choice(("sum8", "sum16", "xor8", "crc8", "crc16", "mean8", "mean16")),
        "drive.checksum_from": integer(0, _MOST_BYTES, 0),
        "drive.checksum_init": integer(0, 0xFFFF, 0),
        "drive.checksum_xor": integer(0, 0xFFFF, 0),
        "drive.checksum_poly": integer(1, 0xFFFF),
        "drive.checksum_reflected": flag(),
        "drive.checksum_order": choice(_ORDERS),
    }


FIXED = tuple(_protocol())


def _only(value: object, words: str, default: object = None) -> Key:
    return lambda given: given if given is value else None, (words,), default


def keys(_chip: str) -> dict[str, Key]:
    found = _protocol()
    unknown = _only(None, "nothing: on a described board only drive.start can set that")
    for name in "current_ma scan_current_ma scan_duty_percent pwm_hz registers".split():
        found["drive." + name] = unknown
    found.update(
        {
            "pins.cs": many(pin(), 1, 8, REQUIRED),
            "vsync.edge": choice(("rising", "falling"), "rising"),
            "drive.delay_us": integer(5, 20_000, 40),
            "drive.bus_hz": number(50_000, 32_000_000, 1_000_000),
            "drive.mode": choice(("local",), "local"),
            "drive.read_back": _only(False, "false: a described board only listens", False),
            "limits.max_current_ma": _only(None, "nothing: here no current limit can be kept"),
            "limits.unchecked": _only(
                True,
                "true, once the supply itself limits the current: a described board's LED "
                "current is not known, so the firmware cannot",
                REQUIRED,
            ),
        }
    )
    return found


def _hex(key: str, word: str, others: str = "") -> bytes:
    digits = word[2:] if word.startswith("0x") else word
    if not digits or len(digits) & 1 or digits.strip("0123456789abcdef"):
        raise Refusal(
            key, '"%s" is no byte; give hex pairs such as "55 AA"%s' % (word[:20], others)
        )
    return bytes([int(digits[at : at + 2], 16) for at in range(0, len(digits), 2)])


def _count(key: str, word: str, most: int, example: str) -> int:
    if not (word.isdigit() and len(word) < 6 and 0 < int(word) <= most):
        raise Refusal(key, 'give a whole number from 1 to %d, as in "%s"' % (most, example))
    return int(word)


def _write(key: str, line: str, others: str = "") -> bytes:
    data = b"".join([_hex(key, word, others) for word in line.lower().split()])
    if not 0 < len(data) <= _MOST_BYTES:
        raise Refusal(key, "a write has 1 to %d bytes, not %d" % (_MOST_BYTES, len(data)))
    return data


def _width(cfg: Settings) -> int:
    bits: int = cfg["drive.bits"]
    return bits if cfg["drive.packing"] == "packed" else 16


def _checksum_size(cfg: Settings) -> int:
    return 2 if (cfg["drive.checksum"] or "").endswith("16") else 1


def channels(cfg: Settings, plan: DescribedPlan) -> None:
    key = "drive.frame"
    plan.transfers, plan.slots, plan.group = [], [], 1
    for index, line in enumerate(cfg[key]):
        data = b""
        for word in line.lower().split():
            if word == "checksum":
                plan.slots.append((index, len(data), 0))
                data += bytes(_checksum_size(cfg))
            elif word.startswith("levels*"):
                count = _count(key, word[7:], MAX_ZONES, "levels*64")
                plan.slots.append((index, len(data), count))
                data += bytes((count * _width(cfg) + 7) // 8)
            else:
                data += _hex(key, word, ', "levels*64" or "checksum"')
            if len(data) + sum(map(len, plan.transfers)) > _MOST_BYTES:
                raise Refusal(key, "is over the limit of %d bytes" % _MOST_BYTES)
        if not data:
            raise Refusal(key, "has an empty transfer")
        plan.transfers.append(data)
    count = sum([slot[2] for slot in plan.slots])
    if not 0 < count * cfg["count"] <= MAX_ZONES:
        raise Refusal(
            key,
            'has %d levels in all; give 1 to %d, as in "55 AA levels*64"'
            % (count * cfg["count"], MAX_ZONES),
        )
    if len(plan.transfers) * cfg["count"] > _MOST_TRANSFERS:
        raise Refusal(key, "has over %d transfers for all the selects" % _MOST_TRANSFERS)
    plan.channels = count


def _writes(cfg: Settings, plan: DescribedPlan) -> None:
    key = "drive.start"
    start: list[bytes | int] = []
    for line in cfg[key]:
        words = line.lower().split()
        if words[:1] == ["wait"]:
            count = words[1] if words[2:] == ["ms"] else ""
            start.append(_count(key, count, 10_000, "wait 20 ms"))
        else:
            start.append(_write(key, line, ', or "wait 20 ms"'))
    plan.start = start
    plan.dark = [_write("drive.dark", line) for line in cfg["drive.dark"]]


def _bus(cfg: Settings, plan: DescribedPlan) -> None:
    selects = cfg["pins.cs"]
    if len(selects) != cfg["count"]:
        raise Refusal("pins.cs", "has %d pins, and count is %d" % (len(selects), cfg["count"]))
    idle = (1 << len(selects)) - 1 if cfg["drive.select"] == "low" else 0
    plan.wires = Wires(selects, idle, 32_000_000, mode=cfg["drive.spi_mode"])
    plan.waits_ns = [round(1000 * cfg["drive.%s_us" % name]) for name in ("lead", "hold", "gap")]
    plan.frame = bus.steps(plan, bus.to_all(plan, plan.transfers))
    plan.current_ma = plan.pwm_hz = None
    plan.scan_duty_percent = 100
    # No frames run meanwhile, so the black frame, or as much of a write, has a frame's place.
    longest = max([b""] + [each for each in plan.start if isinstance(each, bytes)], key=len)
    rest = longest[sum(map(len, plan.transfers)) :]
    plan.traffic = bus.steps(plan, bus.to_all(plan, plan.dark) + [(0, rest)] * bool(rest))


def _check_checksum(cfg: Settings, plan: DescribedPlan) -> None:
    kind = cfg["drive.checksum"]
    places = [slot for slot in plan.slots if not slot[2]]
    if bool(kind) != bool(places):
        raise Refusal(
            "drive.checksum", 'give both this key and "checksum" in drive.frame, or neither'
        )
    family = (kind or "").rstrip("168")
    for name, families in (
        ("from", "sum xor crc"),
        ("init", "sum xor crc"),
        ("xor", "sum xor crc mean"),
        ("poly", "crc"),
        ("reflected", "crc"),
    ):
        key = "drive.checksum_" + name
        if cfg[key] and family not in families.split():
            raise Refusal(key, "has no meaning with %s" % (kind or "no drive.checksum"))
        if name != "from" and (cfg[key] or 0) >> 8 * _checksum_size(cfg):
            raise Refusal(key, "0x%x does not fit the byte of %s" % (cfg[key], kind))
    if family == "crc" and not cfg["drive.checksum_poly"]:
        raise Refusal("drive.checksum_poly", "missing; a CRC needs one, such as 0x07 or 0x1021")
    for index, offset, _ in places:
        if offset <= cfg["drive.checksum_from"]:
            raise Refusal(
                "drive.checksum_from", "leaves no byte before the checksum at %d" % offset
            )
        if family == "mean" and not [
            s for s in plan.slots if s[0] == index and s[1] < offset and s[2]
        ]:
            raise Refusal("drive.frame", "has a mean with no levels before it in its transfer")


def _reverse(value: int, width: int) -> int:
    found = 0
    for bit in range(width):
        found = found << 1 | value >> bit & 1
    return found


def _crc_table(poly: int, width: int, reflected: bool) -> array[int]:
    table = array("H")
    for byte in range(256):
        value = (_reverse(byte, 8) if reflected else byte) << width - 8
        for _ in range(8):
            value = (value << 1 ^ poly * (value >> width - 1)) & (1 << width) - 1
        table.append(_reverse(value, width) if reflected else value)
    return table


def _formats(cfg: Settings, plan: DescribedPlan) -> None:
    bits, size, reflected = cfg["drive.bits"], _checksum_size(cfg), cfg["drive.checksum_reflected"]
    poly = cfg["drive.checksum_poly"]
    plan.crc = _crc_table(poly, 8 * size, reflected) if poly else array("H")
    lsb_first = cfg["drive.bit_order"] == "lsb-first"
    plan.wire_bytes = bytes([_reverse(byte, 8) if lsb_first else byte for byte in range(256)])
    kind = _KINDS[(cfg["drive.checksum"] or "sum").rstrip("168")]
    plan.numbers = array(
        "I",
        [
            _width(cfg),
            16 - bits if cfg["drive.packing"] == "left" else 0,
            (1 << bits) - 1 if cfg["drive.inverted"] else 0,
            int(cfg["drive.byte_order"] == "low-first"),
            encoder.REFLECTED_CRC if reflected else kind,
            size,
            bits - 8 if size == 1 else 0,
            cfg["drive.checksum_init"],
            cfg["drive.checksum_xor"],
            int((cfg["drive.checksum_order"] or cfg["drive.byte_order"]) == "low-first"),
        ],
    )


RULES: tuple[Rule, ...] = (
    (_writes, ""),
    (_bus, ""),
    (_check_checksum, ""),
    (_formats, ""),
    (plain_delay, "drive.delay_us"),
)
