"""The WH5097D's board keys, and the register values and packets that they mean."""

from array import array

from backlight.board import keys as common
from backlight.board import zones
from backlight.board.kinds import (
    REQUIRED,
    Refusal,
    choice,
    integer,
    many,
    nearest,
    number,
    table,
    within_limit,
)
from backlight.chips import rules as common_rules
from backlight.chips.wh5097d import protocol_rules
from backlight.chips.wh5097d import registers as chip
from backlight.errors import BoardError
from backlight.ports.bus import Wires

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.kinds import Key
    from backlight.ports.bus import Step

    Table = dict[str, Any]

TRANSIENT = True

FIXED = ("drive.protocol",)

_MAX_CHAIN = 256
_MOST_PWM_HZ = 3840
_MULTIPLIERS = (1, 2, 4, 8, 16, 32, 64)
_SATURATION_MV = 400

# §9: a key, its register field, and its values in the field's order
_LISTED: tuple[tuple[str, str, tuple[Any, ...]], ...] = (
    ("drive.slew_us", "slew", (2.5, 1.3, 0.7, 0.45, 0.35, 0.2, 0.125, 0.1)),
    ("drive.skew_unit_us", "skew_unit", (4, 8, 16, 32)),
    ("drive.alignment", "alignment", ("forward", "centre")),
    ("drive.dither", "dither", (1, 2, 4, 8)),
    ("drive.short_v", "short_threshold", (2, 3, 4, 5, 6, 7, 9, 12)),
)


def channels(cfg: Table, plan: Table) -> None:
    plan.channels, plan.group = chip.CHANNELS, 1


def keys(_chip: str) -> dict[str, Key]:
    wanted = (
        "the file of a protocol description, which you write from the vendor's document "
        "(docs/wh5097d-protocol.md): the datasheet has no protocol"
    )
    found = {
        "count": integer(1, _MAX_CHAIN, 1),
        "pins.dis": common.pin(REQUIRED),
        "pins.supply": common.pin(),
        "vsync.hz": number(59.9, 960, 120),
        "drive.protocol": (table()[0], (wanted,), REQUIRED),
        "drive.range_ma": choice(chip.RANGES_MA),
        "drive.current_percent": many(number(1, 100), 0, common.MAX_ZONES, ()),
        "drive.scan_duty_percent": number(1, 100, 50),
        "drive.skew": many(integer(0, 3), 1, _MAX_CHAIN),
        "drive.dis_us": integer(1, 500, 50),
        "supply.settle_ms": integer(1, 5000, 20),
    }
    for key, field, values in _LISTED:
        found[key] = choice(values, 5 if field == "short_threshold" else None)
    found.update(common.delay())
    found.update(common.supply())
    return found


def _protocol(cfg: Table, plan: Table) -> None:
    plan.protocol = protocol_rules.check(cfg["drive.protocol"], cfg.get("count"))


def _pwm(cfg: Table, plan: Table) -> None:
    hz = cfg["vsync.hz"]
    possible = [hz * each for each in _MULTIPLIERS if hz * each <= _MOST_PWM_HZ]
    wanted = cfg["drive.pwm_hz"] or possible[-1]
    index = nearest("drive.pwm_hz", wanted, possible, "Hz", wanted / 400)
    plan.multiplier, plan.pwm_hz = index, possible[index]


def _scan(cfg: Table, plan: Table) -> None:
    """Guess: the rows share the time equally, so the duty sets their number."""
    values, rows = plan.protocol["values"], 1
    plan.scan_duty_percent = cfg["drive.scan_duty_percent"]
    if cfg["drive.mode"] == "scan":
        if "scan" not in values or "scan_rows" not in values:
            raise Refusal("drive.mode", "scan needs registers.scan and scan_rows in the protocol")
        possible = [100 / each for each in range(1, values["scan_rows"] + 1)]
        rows += nearest("drive.scan_duty_percent", plan.scan_duty_percent, possible, "%", 0.5)
        plan.scan_duty_percent = 100 / rows
    plan.scan_rows = rows


def _current(cfg: Table, plan: Table) -> None:
    shares = cfg["drive.current_percent"] or [100]
    if len(shares) not in (1, chip.CHANNELS) and len(shares) != plan.zones:
        raise Refusal(
            "drive.current_percent",
            "has %d values; give one for each of CH1 to CH4, or of the %d zones"
            % (len(shares), plan.zones),
        )
    for key in common_rules.current_keys(cfg):
        within_limit(cfg, key, cfg[key])
        top = cfg["drive.range_ma"] or min([30] + [ma for ma in chip.RANGES_MA if ma >= cfg[key]])
        nearest(key, cfg[key], [max(top / 10, min(top, cfg[key]))], "mA")
        if cfg[key] * min(shares) / 100 < top / 10 - 1e-3:
            raise Refusal(
                "drive.current_percent",
                "%g %% of %g mA is below the range in use, %g to %d mA"
                % (min(shares), cfg[key], top / 10, top),
            )
        plan.range = chip.RANGES_MA.index(top)
        full = _current_place(cfg, plan, cfg[key])
    plan.current_ma = chip.current_ma(plan.protocol, plan.range, full)
    places = {each: _current_place(cfg, plan, cfg[key] * each / 100) for each in set(shares)}
    if len(shares) in (1, chip.CHANNELS):
        plan.sinks = [places[shares[sink % len(shares)]] for sink in range(chip.CHANNELS)]
    else:
        listed = zones.spread(cfg, plan, "drive.current_percent", min(shares), 0)
        plan.sinks = [places[each] for each in listed]


def _current_place(cfg: Table, plan: Table, wanted_ma: float) -> int:
    """The nearest of the range's steps that is within the limit."""
    low, high = [chip.current_ma(plan.protocol, plan.range, each) for each in (0, 127)]
    step = (high - low) / chip.TOP_CURRENT
    place = max(0, min(chip.TOP_CURRENT, round((wanted_ma - low) / step)))
    return place - 1 if low + place * step > cfg["limits.max_current_ma"] + 1e-3 else place


def _settings(cfg: Table, plan: Table) -> None:
    values = plan.protocol["values"]
    places, problems = {}, []
    for key, field, listed in _LISTED + (("drive.skew", "skew", ()),):
        if cfg.get(key) is None:
            continue
        if field not in values:
            problems.append("%s: the protocol has no registers.%s to set" % (key, field))
        elif listed:
            places[field] = listed.index(cfg[key])
            if places[field] >= values[field]:
                problems.append(
                    "%s: the protocol's registers.%s cannot do %g; the nearest is %g"
                    % (key, field, cfg[key], listed[values[field] - 1])
                )
    if problems:
        raise BoardError(problems)
    plan.places = places


def _words(cfg: Table, plan: Table) -> None:
    """Set `words`: for each register, what every chip holds while it runs."""
    registers, count, places = (
        chip.Registers(*plan.protocol["registers"]),
        cfg["count"],
        plan.places,
    )
    places.update(
        enable=1,
        current_range=plan.range,
        multiplier=plan.multiplier,
        scan=int(cfg["drive.mode"] == "scan"),
        scan_rows=plan.scan_rows - 1,
    )
    # Each of these is a list that repeats along the chain.
    sinks = plan.sinks
    del plan.sinks, plan.places
    varying = {name: sinks[sink :: chip.CHANNELS] for sink, name in enumerate(chip.CURRENTS)}
    if cfg["drive.skew"]:
        varying["skew"] = cfg["drive.skew"]
    places.update({name: each[0] for name, each in varying.items()})
    words = plan.words = {
        register: array("H", [registers.word(register, places)] * count)
        for register in registers.writable
    }
    for name, each in varying.items():
        held = words[registers.fields[name][0]]
        for index in range(count if len(each) > 1 else 0):
            held[index] = registers.with_place(name, held[index], each[index % len(each)])


def _supply(cfg: Table, plan: Table) -> None:
    common_rules.supply(cfg, plan)
    trimmed = cfg["supply.polarity"] or cfg["supply.start_code"] is not None
    if trimmed and cfg["pins.supply"] is None:
        raise Refusal("pins.supply", "missing; [supply] needs a pin for its PWM")
    if cfg["pins.supply"] is not None and not trimmed:
        raise Refusal(
            "pins.supply",
            "needs supply.start_code, or polarity, min_code and max_code for the loop",
        )
    plan.target_mv = _SATURATION_MV + cfg["supply.headroom_mv"]
    if cfg["supply.polarity"]:
        protocol = plan.protocol
        width = min(
            chip.Registers(*protocol["registers"]).fields[name][2] for name in chip.VOLTAGES
        )
        top_mv = ((1 << width) - 3) * protocol["scale.voltage_mv"]
        if plan.target_mv > top_mv:
            raise Refusal(
                "supply.headroom_mv",
                "the loop would hold %d mV, but the protocol's voltages serve only up to %d mV"
                % (plan.target_mv, top_mv),
            )


def _packet_bits(protocol: Table, kind: str, chips: int = 0) -> int:
    bits = len(protocol["line.preamble"] + protocol["line.end"])
    for name, width in protocol["packets." + kind]:
        bits += width * chip.CHANNELS * chips if name == "levels" else width
    return int(bits + protocol["checksum.width"] * (protocol["checksum.kind"] != "none"))


def _step(cfg: Table, protocol: Table, kind: str, chips: int = 0) -> Step:
    """One packet, after its gap. Dis is the only control line."""
    bits = _packet_bits(protocol, kind, chips)
    if kind == "read":
        bits += protocol["packets.turnaround_bits"] + _packet_bits(protocol, "reply")
    if protocol["line.code"] != "two-wire":
        bits *= 2
        if cfg["port"] == "spi":  # idle half-bits fill the last byte, and leave Dip low
            bits = (bits | 7) + 1
    elif cfg["port"] == "spi" and bits & 7:
        raise Refusal(
            "port",
            "spi sends whole bytes, and the protocol's %s packet takes %d clocks; "
            'use port = "pio" on an RP2' % (kind, bits),
        )
    return int(kind == "assign"), int(protocol["line.gap_us"] * 1000 + 0.999), bits


def _bus(cfg: Table, plan: Table) -> None:
    protocol, count = plan.protocol, cfg["count"]
    halves = 1 if protocol["line.code"] == "two-wire" else 2
    most = protocol["packets.chips_per_dim"]
    steps = {kind: _step(cfg, protocol, kind) for kind in ("assign", "write", "read")}
    full = _step(cfg, protocol, "dim", min(most, count))
    frame = [full] * (count // most)
    if count % most:
        frame.append(_step(cfg, protocol, "dim", count % most))
    if protocol["packets.sync"]:
        frame.append(_step(cfg, protocol, "sync"))
    plan.steps, plan.frame = steps, frame
    plan.wires = Wires(
        [cfg["pins.dis"]], 0, protocol["line.bit_hz"] * halves, self_clocked=halves == 2
    )
    # What cannot be split between frames: the supply loop reads three chips at one voltage.
    voltages = len(chip.Registers(*protocol["registers"]).holding(chip.VOLTAGES))
    reads = voltages * min(count, 3) if cfg["supply.polarity"] else 1
    longest = max(steps["write"], steps["assign"], key=lambda step: step[2])
    plan.traffic = max(
        [steps["read"]] * reads,
        [longest] * 2,
        key=lambda each: len(each) * each[0][2],
    ) + [(0, 1000 * cfg["drive.dis_us"], 0)]


_ALL = (
    _protocol,
    _pwm,
    _scan,
    _current,
    _settings,
    _words,
    _supply,
    _bus,
    common_rules.plain_delay,
)

RULES = tuple((rule, "drive. vsync. zones.") for rule in (channels,) + _ALL)
