"""The AS3820's board keys, and the register values that they mean."""

from backlight.board.kinds import (
    REQUIRED,
    Refusal,
    choice,
    flag,
    integer,
    many,
    number,
    pin,
    within_limit,
)
from backlight.board.plan import ZONE_MAP
from backlight.chips.rules import delay_keys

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


def channels(cfg: Settings, plan: As3820Plan) -> None:
    from backlight.chips.as3820 import bus
    from backlight.ports.bus import Wires

    count = cfg["count"]
    plan.channels, plan.group = 16, 1
    plan.wires = Wires(cfg["pins.cs"], 1, 10e6, 40)  # §8.9
    plan.frame = bus.steps([33 * count + 2])
    # The longest read or write, and three short ones: going dark has four transfers.
    plan.traffic = bus.steps([max(33 * count + 2, 64)] + [bus.LONGEST + 3] * 3)


def keys(_chip: str) -> dict[str, Key]:
    delays = many(number(0, 20_000), 1, 128)
    found = {
        "pins.cs": many(pin(), 1, 1, REQUIRED),
        "pins.hsync": pin(),
        "pins.fault": pin(),
        "vsync.edge": choice(("rising", "falling"), "rising"),
        "drive.rset_ohm": number(0.1, 100, REQUIRED),
        "drive.hsync_hz": number(100_000, 2_000_000),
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
    found.update(delay_keys())
    return found


def _clock(cfg: Settings, plan: As3820Plan) -> None:
    from backlight.chips.as3820.pwm import clock

    clock(cfg, plan)


def _timing(cfg: Settings, plan: As3820Plan) -> None:
    """The chip takes the last frame's levels at the third clock after VSYNC (Fig. 8.8)."""
    plan.delay_us, plan.delay_key = cfg["drive.delay_us"], "drive.delay_us"
    plan.restart = (plan.period, plan.multiplier, plan.delay_us, cfg["vsync.on_loss"])
    if plan.delay_us * plan.clock_hz < 3e6:
        message = "the chip is deaf for three PWM clocks after VSYNC; the nearest is %d us"
        raise Refusal(plan.delay_key, message % (3e6 // plan.clock_hz + 1))


def _settings(cfg: Settings, plan: As3820Plan) -> None:
    from backlight.chips.as3820.settings import settings

    settings(cfg, plan)


def _words(cfg: Settings, plan: As3820Plan) -> None:
    """Add the current, and what else a change of mode moves, to each chip's settings."""
    step, limit, codes = plan.step_ma, cfg["limits.max_current_ma"], []
    for key in ("drive.current_ma", "drive.scan_current_ma"):
        wanted = cfg[key] or cfg["drive.current_ma"]
        within_limit(cfg, key, wanted)
        dac = min(int(wanted / step + 0.499), int(limit / step + 1e-4))
        if not 1 <= dac <= 1023:
            message = "with this drive.rset_ohm the chip cannot do %g mA; the nearest is %.4g mA"
            raise Refusal(key, message % (wanted, step * (1023 if dac else 1)))
        codes.append(dac)
    dac = codes[cfg["drive.mode"] == "scan"]
    plan.current_ma, plan.unlisted, found = dac * step, [], []
    for chip, each in enumerate(plan.settings):
        words = bytearray(each)
        words[0x0C], words[0x0D] = divmod(dac, 4)  # Table 14
        words[0x15], words[0x14] = divmod(plan.period, 256)  # Table 25
        words[0x16:0x36] = plan.delays[32 * chip : 32 * chip + 32]
        words[0x61], words[0x62] = divmod(plan.multiplier, 256)
        found.append(bytes(words))
    plan.words = found
    if cfg["drive.registers"]:
        from backlight.chips.as3820.access import override

        override(cfg, plan)


_CLOCK_KEYS = "vsync. drive.pwm_hz drive.mode "

RULES: tuple[Rule, ...] = (
    (_clock, _CLOCK_KEYS + "drive.scan_d drive.spread_us drive.delays_us " + ZONE_MAP),
    (_timing, _CLOCK_KEYS + "drive.delay_us"),
    (_settings, "vsync. drive.disconnect_open drive.short_ " + ZONE_MAP),
    (_words, "drive. vsync. " + ZONE_MAP),
)
