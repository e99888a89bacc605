"""The AS3820's board keys, and the register values that they mean."""

from math import ceil

from micropython import const

from backlight.board import keys as common
from backlight.board.kinds import (
    REQUIRED,
    Refusal,
    choice,
    flag,
    integer,
    many,
    number,
    within_limit,
)
from backlight.chips import rules as common_rules
from backlight.chips.as3820 import bus, registers
from backlight.chips.as3820.registers import DACREF_MV, FIELDS, set_field
from backlight.errors import Error, hint
from backlight.ports.bus import Wires

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.kinds import Key
    from backlight.board.plan import Rule, Settings
    from backlight.chips.as3820.plan import As3820Plan

TRANSIENT = True

FIXED = (
    "drive.rset_ohm",
    "drive.hsync_hz",
    "drive.dcdcen",
    "drive.feedback",
    "drive.short_comparators",
)

_STEPS = const(4096)  # of a high time, and of a delay
_MOST_PERIOD = const(8191)  # Table 25
_OSCILLATOR_HZ = const(500_000)  # §6
_HSYNC_HZ = const(2_000_000)
_DPLL_HZ = const(8_000_000)  # §8.2.2


def channels(cfg: Settings, plan: As3820Plan) -> None:
    count = cfg["count"]
    plan.channels, plan.group = 16, 1
    plan.wires = Wires(cfg["pins.cs"], 1, 10e6, 40)  # §8.9
    plan.frame = bus.steps([33 * count + 2])
    # The longest read or write, and three short ones: going dark has four transfers.
    plan.traffic = bus.steps([max(37 * count + 2, 60)] + [bus.LONGEST + 3] * 3)


def keys(_chip: str) -> dict[str, Key]:
    delays = many(number(0, 20_000), 1, 16 * bus.LONGEST)
    found = {
        "pins.cs": many(common.pin(), 1, 1, REQUIRED),
        "pins.hsync": common.pin(),
        "pins.fault": common.pin(),
        "vsync.edge": choice(("rising", "falling"), "rising"),
        "drive.rset_ohm": number(0.1, 100, REQUIRED),
        "drive.hsync_hz": number(100_000, _HSYNC_HZ),
        "drive.dcdcen": flag(),
        "drive.supply_ms": integer(0, 5000, 0),
        "drive.feedback": flag(True),
        "drive.spread_us": number(0, 20_000, 0),
        "drive.delays_us": delays,
        "drive.scan_delays_us": delays,
        "drive.disconnect_open": flag(True),
        "drive.short_test_ms": integer(0, 3_600_000, 0),
        "drive.short_comparators": flag(),
        "drive.short_v": integer(2, 13, 12),
    }
    found.update(common.delay())
    return found


def _clock(cfg: Settings, plan: As3820Plan) -> None:
    """§8.2.1. The DPLL needs VSYNC, so a board that may run without takes the oscillator."""
    hz, gpio, fixed_hz = cfg["vsync.hz"], cfg["pins.hsync"], cfg["drive.hsync_hz"]
    if not 59.9 <= hz <= 480:  # §6
        nearest = min(max(hz, 60), 480)
        raise Refusal("vsync.hz", "the chip cannot do %g Hz; the nearest is %d Hz" % (hz, nearest))
    if gpio is not None and fixed_hz:
        raise Refusal("drive.hsync_hz", "is for a clock from outside; leave it or pins.hsync out")
    free = cfg["vsync.on_loss"] == "free-run"
    longest = 1 + cfg["vsync.jitter_percent"] / 100
    plan.clock = "hsync" if fixed_hz or gpio is not None else "oscillator" if free else "dpll"
    if plan.clock == "oscillator":
        fixed_hz = _OSCILLATOR_HZ

    # Periods in a frame: as asked, or as few as reach full brightness
    if fixed_hz:
        fewest, most = ceil(fixed_hz / hz / _MOST_PERIOD), int(fixed_hz / hz / 256) or 1
        periods = ceil(fixed_hz / hz / _STEPS / 1.05)
    else:
        fewest = periods = 1
        most = min(16, int((_DPLL_HZ / longest if gpio is None else _HSYNC_HZ) / hz / _STEPS))
    wanted = cfg["drive.pwm_hz"]
    if wanted:
        periods = min(max(round(wanted / hz), fewest), most)
        if abs(wanted / hz - periods) > periods / 400:
            message = "the chip cannot do %g Hz; the nearest is %g Hz"
            raise Refusal("drive.pwm_hz", message % (wanted, periods * hz))
    share = 1
    plan.scan_duty_percent = cfg["drive.scan_duty_percent"]
    if cfg["drive.mode"] == "scan":
        share, periods = plan.scan_duty_percent / 100, fewest

    plan.pwm_hz = periods * hz
    plan.clock_hz = fixed_hz or periods * hz * _STEPS
    if gpio is not None:
        from backlight.board.pins import pwm_hz

        plan.clock_hz = pwm_hz(cfg["mcu"], plan.clock_hz, True)
        plan.clocks = [(gpio, plan.clock_hz)]
    clocks = ceil(fixed_hz / plan.pwm_hz - 1e-3) if fixed_hz else _STEPS
    if share < 1 and share * clocks > _STEPS:
        message = "with this clock the chip cannot do %g %%; the nearest is %d %%"
        raise Refusal("drive.scan_duty_percent", message % (100 * share, 100 * _STEPS / clocks))
    plan.scale = min(1, share * clocks / _STEPS)
    plan.full_duty_percent = 100 * plan.scale * _STEPS / clocks
    plan.period = clocks
    plan.multiplier = periods * clocks - 1 if plan.clock == "dpll" else 0  # §8.2.2
    if plan.clock == "hsync" and periods == 1 and not free:  # no second pulse in a long frame
        plan.period = min(_MOST_PERIOD, int(clocks * longest))
    plan.longest = min(_STEPS, int(plan.clock_hz / hz) - 2) - 1
    plan.restart = (plan.period, plan.multiplier, free)


def _dac(cfg: Settings) -> tuple[int, int]:
    """DACref, which is the lowest that reaches the limit and so never changes, and the code."""
    rset, limit = cfg["drive.rset_ohm"], cfg["limits.max_current_ma"]
    dacref = int(limit * rset > DACREF_MV[0] * 1023 / 1024)
    step = DACREF_MV[dacref] / 1024 / rset
    for key in common_rules.current_keys(cfg):
        within_limit(cfg, key, cfg[key])
        code = min(int(cfg[key] / step + 0.499), int(limit / step + 1e-4))
        if not 1 <= code <= 1023:
            message = "with %g ohm the chip cannot do %g mA; the nearest is %.4g mA"
            raise Refusal(key, message % (rset, cfg[key], step * (1023 if code else 1)))
    return dacref, code


def _delays(cfg: Settings, plan: As3820Plan) -> list[int]:
    """In clocks, for each channel. A scan rolls down the rows, once in a frame."""
    free = cfg["vsync.on_loss"] == "free-run"
    key, span_us = "drive.delays_us", cfg["drive.spread_us"]
    if cfg["drive.mode"] == "scan":
        key, span_us = "drive.scan_delays_us", 0 if free else plan.longest * 1e6 / plan.clock_hz
    if not (cfg[key] or span_us):
        return [0] * len(plan.zone_of)
    from backlight.board.zones import spread

    delays_us = spread(cfg, plan, key, 0, span_us)
    key = key if cfg[key] else "drive.spread_us"
    if free:
        raise Refusal(key, 'the chip has no delays with vsync.on_loss = "free-run" (§8.2.4)')
    per_us = plan.clock_hz / 1e6
    delays = [int(each * per_us + 0.499) for each in delays_us]
    if max(delays) > plan.longest:
        message = "the chip cannot delay a row by %d us; the nearest is %d us"
        raise Refusal(key, message % (max(delays_us), plan.longest / per_us))
    return delays


def _registers(cfg: Settings, plan: As3820Plan) -> None:
    dacref, dac = _dac(cfg)
    # The chip takes the last frame's levels at the third clock after VSYNC (Fig. 8.8).
    least_us = ceil(3e6 / plan.clock_hz)
    if cfg["drive.delay_us"] < least_us:
        message = "the chip is deaf for three PWM clocks after VSYNC; the nearest is %d us"
        raise Refusal("drive.delay_us", message % least_us)
    if cfg["drive.short_test_ms"] and not cfg["drive.feedback"]:
        raise Refusal("drive.short_test_ms", "the test lowers the supply; it needs drive.feedback")
    dcdcen, comparators = cfg["drive.dcdcen"], cfg["drive.short_comparators"]
    in_step = cfg["vsync.on_loss"] == "dark"
    words = bytearray(len(bus.SETTINGS))
    for address, value in registers.RESET_VALUES.items():
        words[address] = value
    for name, value in (
        ("curr", 0xFFFF),
        ("fb_on", 0xFFFF),
        ("open_en", 1),
        ("autotoff_open", cfg["drive.disconnect_open"]),
        ("short_cmp_en", comparators * (2 if dcdcen else 3)),
        ("comp_level", cfg["drive.short_v"] - 2),
        ("mode3d_config", 2 * comparators),
        ("dcdcen_config", 1 if dcdcen else 2 * comparators),
        ("dcdcen", dcdcen),
        ("dacref", dacref),
        ("dac", dac),
        ("pll_per_sel", plan.clock == "dpll"),
        ("clocksrc1", plan.clock == "dpll"),
        ("clocksrc0", plan.clock == "hsync"),
        ("vsyncdet", in_step),
        ("vsyncedge", cfg["vsync.edge"] == "falling"),
        ("update_mode", in_step),
        ("pwmper", plan.period),
        ("pllmulti", plan.multiplier),
    ):
        set_field(words, FIELDS[name], int(value))
    plan.current_ma, plan.unlisted = registers.current_ma(words, cfg["drive.rset_ohm"]), []

    delays, zone_of, found = _delays(cfg, plan), plan.zone_of, []
    for first in range(0, len(zone_of), 16):
        for channel, at in enumerate(registers.DELAYS, first):
            words[at], words[at + 1] = delays[channel] & 255, delays[channel] >> 8
        own = _overridden(cfg, plan, words) if cfg["drive.registers"] else words[:]
        for channel in range(16):
            if zone_of[first + channel] == plan.zones:
                for at in (0x01, 0x0E):  # CUR_ON and FB_ON
                    own[at + (channel >> 3)] &= ~(1 << (channel & 7))
        found.append(bytes(own))
    plan.words = found


def _overridden(cfg: Settings, plan: As3820Plan, words: bytearray) -> bytearray:
    """`[drive.registers]` is a raw write of each entry."""
    from backlight.chips.as3820 import access

    wanted_ma, unlisted = registers.current_ma(words, cfg["drive.rset_ohm"]), []
    key = "drive.registers"
    try:
        for key, name, value in common_rules.registers(cfg):
            place = access.place_of(name)
            if place:
                words = access.changed(words, name, place, value)
            elif isinstance(name, str):
                raise Refusal(key, "unknown field" + hint(name, FIELDS))
            elif name not in registers.UNLISTED:
                raise Refusal(key, "is no register, or is for the factory's tests alone (§9)")
            elif not cfg["drive.allow_unlisted"]:
                raise Refusal(key, "is not in the datasheet; drive.allow_unlisted permits it")
            elif value > 255:
                raise Refusal(key, "give a byte, from 0 to 255")
            else:
                unlisted.append((name, value))
        key = "drive.registers"
        plan.current_ma, plan.unlisted = access.checked_current(cfg, plan, words), unlisted
    except Error as error:
        raise Refusal(key, error.message)
    message = "it sets the DAC, so the current is %.4g mA whatever drive.current_ma says"
    plan.warn(key, None if plan.current_ma == wanted_ma else message % plan.current_ma)
    return words


RULES: tuple[Rule, ...] = (
    (_clock, "vsync. drive.pwm_hz drive.mode drive.scan_duty_percent"),
    (common_rules.plain_delay, "drive.delay_us"),
    (_registers, "drive. vsync. " + common.ZONE_MAP),
)
