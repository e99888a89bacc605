"""The WH5097D's board keys, and the register values and packets that they mean."""

from array import array

from micropython import const

from backlight.board.kinds import (
    REQUIRED,
    Refusal,
    choice,
    integer,
    many,
    nearest,
    number,
    pin,
    table,
    within_limit,
)
from backlight.board.plan import MAX_ZONES, ZONE_MAP
from backlight.chips import rules as common_rules
from backlight.chips.wh5097d import registers as chip
from backlight.chips.wh5097d.registers import Fields, current_ma
from backlight.errors import BoardError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.kinds import Key
    from backlight.board.plan import Rule, Settings
    from backlight.chips.wh5097d.plan import Wh5097dPlan

TRANSIENT = True

FIXED = ("drive.protocol",)

_MAX_CHAIN = const(256)
_MOST_PWM_HZ = const(3840)
_SATURATION_MV = const(400)


def channels(cfg: Settings, plan: Wh5097dPlan) -> None:
    plan.channels, plan.group = 4, 1


def keys(_chip: str) -> dict[str, Key]:
    wanted = (
        "the file of a protocol description, which you write from the vendor's document "
        "(docs/wh5097d-protocol.md): the datasheet has no protocol"
    )
    found = {
        "count": integer(1, _MAX_CHAIN, 1),
        "pins.dis": pin(REQUIRED),
        "pins.supply": pin(),
        "vsync.hz": number(59.9, 960, 120),
        "drive.protocol": (table()[0], (wanted,), REQUIRED),
        "drive.range_ma": choice(chip.RANGES_MA),
        "drive.current_percent": many(number(1, 100), 0, MAX_ZONES, ()),
        "drive.scan_duty_percent": number(1, 100, 50),
        "drive.skew": many(integer(0, 3), 1, _MAX_CHAIN),
        "drive.dis_us": integer(1, 500, 50),
        "supply.settle_ms": integer(1, 5000, 20),
    }
    for key, field, values in chip.LISTED:
        found[key] = choice(values, 5 if field == "short_threshold" else None)
    found.update(common_rules.delay_keys())
    found.update(common_rules.supply_keys())
    return found


def _protocol(cfg: Settings, plan: Wh5097dPlan) -> None:
    from backlight.chips.wh5097d import description

    found = description.check(cfg["drive.protocol"], cfg.get("count"))
    from backlight.chips.wh5097d import compiler  # into the room that the check has left

    compiler.compile_description(cfg, plan, found)


def _pwm(cfg: Settings, plan: Wh5097dPlan) -> None:
    hz = cfg["vsync.hz"]
    possible = [hz * 2**place for place in range(7) if hz * 2**place <= _MOST_PWM_HZ]
    wanted = cfg["drive.pwm_hz"] or possible[-1]
    index = nearest("drive.pwm_hz", wanted, possible, "Hz", wanted / 400)
    plan.multiplier, plan.pwm_hz = index, possible[index]


def _scan(cfg: Settings, plan: Wh5097dPlan) -> None:
    """Guess: the rows share the time equally, so the duty sets their number."""
    fields, rows = Fields(cfg, plan), 1
    plan.scan_duty_percent = cfg["drive.scan_duty_percent"]
    if cfg["drive.mode"] == "scan":
        if "scan" not in fields.fields or "scan_rows" not in fields.fields:
            raise Refusal("drive.mode", "scan needs registers.scan and scan_rows in the protocol")
        possible = [100 / each for each in range(1, fields.count("scan_rows") + 1)]
        rows += nearest("drive.scan_duty_percent", plan.scan_duty_percent, possible, "%", 0.5)
        plan.scan_duty_percent = 100 / rows
    plan.rows = rows


def _current(cfg: Settings, plan: Wh5097dPlan) -> None:
    shares = cfg["drive.current_percent"] or [100]
    if len(shares) not in (1, 4) and len(shares) != plan.zones:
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
    plan.current_ma = current_ma(plan, full)
    places = {each: _current_place(cfg, plan, cfg[key] * each / 100) for each in set(shares)}
    if len(shares) not in (1, 4):
        shares = list(shares) + [min(shares)]  # for the channels that have no zone
        shares = [shares[zone] for zone in plan.zone_of]
    plan.currents = bytes([places[each] for each in list(shares) * (1 if len(shares) > 1 else 4)])
    if plan.in_level:
        codes = [place << plan.in_level[0] for place in plan.currents]
        plan.beside = array("H", codes * (4 * cfg["count"] // len(codes)))
        plan.restart = plan.range  # frames and registers cannot change in one step


def _current_place(cfg: Settings, plan: Wh5097dPlan, wanted_ma: float) -> int:
    """The nearest of the range's steps that is within the limit."""
    low = current_ma(plan, 0)
    step = current_ma(plan, 1) - low
    place = max(0, min(plan.top, round((wanted_ma - low) / step)))
    return place - 1 if current_ma(plan, place) > cfg["limits.max_current_ma"] + 1e-3 else place


def _places(cfg: Settings, fields: Fields) -> dict[str, int]:
    places, problems = {}, []
    for key, name, listed in chip.LISTED + (("drive.skew", "skew", ()),):
        if cfg.get(key) is None:
            continue
        if name not in fields.fields:
            problems.append("%s: the protocol has no registers.%s to set" % (key, name))
        elif listed:
            places[name] = listed.index(cfg[key])
            if places[name] >= fields.count(name):
                problems.append(
                    "%s: the protocol's registers.%s cannot do %g; the nearest is %g"
                    % (key, name, cfg[key], listed[fields.count(name) - 1])
                )
    if problems:
        raise BoardError(problems)
    return places


def _words(cfg: Settings, plan: Wh5097dPlan) -> None:
    fields, count = Fields(cfg, plan), cfg["count"]
    places = _places(cfg, fields)
    places.update(
        enable=1,
        current_range=plan.range,
        multiplier=plan.multiplier,
        scan=int(cfg["drive.mode"] == "scan"),
        scan_rows=plan.rows - 1,
    )
    # Each of these is a list that repeats along the chain.
    varying = {name: list(plan.currents)[sink::4] for sink, name in enumerate(chip.CURRENTS)}
    varying["skew"] = cfg["drive.skew"] or [0]
    places.update({name: each[0] for name, each in varying.items()})
    plan.words = {each: array("H", [fields.word(each, places)] * count) for each in plan.order}
    for name, each in varying.items():
        if len(each) > 1 and name in fields.fields:
            words = plan.words[fields.fields[name][0]]
            for index in range(count):
                words[index] = fields.with_place(name, words[index], each[index % len(each)])
    plan.unlisted = []
    if cfg["drive.registers"]:
        from backlight.chips.wh5097d import access

        access.override(cfg, plan, common_rules.registers(cfg))


def _supply(cfg: Settings, plan: Wh5097dPlan) -> None:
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
    if not cfg["supply.polarity"]:
        return
    if not cfg["drive.read_back"]:
        raise Refusal("supply.polarity", "the loop needs drive.read_back; give only a start_code")
    if plan.dos is not None:
        return
    if not plan.voltages:
        raise Refusal(
            "supply.polarity", "the loop needs the protocol's voltages, or its headroom.dos"
        )
    top_mv = (min(field[2] for field in plan.voltages) - 2) * plan.count_mv
    if plan.target_mv > top_mv:
        raise Refusal(
            "supply.headroom_mv",
            "the loop would hold %d mV, but the protocol's voltages serve only up to %d mV"
            % (plan.target_mv, top_mv),
        )


def _traffic(cfg: Settings, plan: Wh5097dPlan) -> None:
    """What cannot be split between frames: the supply loop reads three chips at one voltage."""
    assign, write, read = plan.steps
    reads = int(cfg["drive.read_back"])
    if cfg["supply.polarity"] and plan.dos is None:
        reads = len({field[0] for field in plan.voltages}) * min(cfg["count"], 3)
    longest = max(write, assign, key=lambda step: step[2])
    plan.traffic = [read] * reads if reads * read[2] >= 2 * longest[2] else [longest] * 2
    plan.traffic.append((0, 1000 * cfg["drive.dis_us"], 0))


_PWM_KEYS = "vsync.hz drive.pwm_hz "
_SCAN_KEYS = "drive.mode drive.scan_duty "
_WORD_KEYS = "drive.current_ drive.scan_current drive.range_ma " + _PWM_KEYS + _SCAN_KEYS
_WORD_KEYS += "drive.slew drive.skew drive.alignment drive.dither drive.short_v " + ZONE_MAP

RULES: tuple[Rule, ...] = (
    (_protocol, ""),
    (_pwm, _PWM_KEYS),
    (_scan, _SCAN_KEYS),
    (_current, _WORD_KEYS),  # as `_words` may put another current in its place
    (_words, _WORD_KEYS),
    (_supply, ""),
    (_traffic, "drive.dis_us"),
    (common_rules.plain_delay, "drive.delay_us"),
)
