"""The AS3820's PWM generators: their clock, period and delays (§8.2)."""

from array import array
from math import ceil

from micropython import const

from backlight.board.kinds import Refusal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.plan import Settings
    from backlight.chips.as3820.plan import As3820Plan

TRANSIENT = True

_STEPS = const(4096)  # of a high time, and of a delay
_MOST_PERIOD = const(8191)  # Table 25
_OSCILLATOR_HZ = const(500_000)  # §6
_HSYNC_HZ = const(2_000_000)
_DPLL_HZ = const(8_000_000)  # §8.2.2
_CANNOT = const("the chip cannot do %g %s; the nearest is %g %s")


def clock(cfg: Settings, plan: As3820Plan) -> None:
    """§8.2.1. The DPLL needs VSYNC, so a board that may run without takes the oscillator."""
    hz, gpio, fixed_hz = cfg["vsync.hz"], cfg["pins.hsync"], cfg["drive.hsync_hz"]
    if not 59.9 <= hz <= 480:  # §6
        raise Refusal("vsync.hz", _CANNOT % (hz, "Hz", min(max(hz, 60), 480), "Hz"))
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
            raise Refusal("drive.pwm_hz", _CANNOT % (wanted, "Hz", periods * hz, "Hz"))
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
    clocks = plan.period = ceil(fixed_hz / plan.pwm_hz - 1e-3) if fixed_hz else _STEPS
    if share < 1 and share * clocks > _STEPS:
        most = 100 * _STEPS // clocks
        raise Refusal("drive.scan_duty_percent", _CANNOT % (100 * share, "%", most, "%"))
    plan.scale = min(1, share * clocks / _STEPS)
    plan.full_duty_percent = 100 * plan.scale * _STEPS / clocks
    plan.multiplier = periods * clocks - 1 if plan.clock == "dpll" else 0  # §8.2.2
    if plan.clock == "hsync" and periods == 1 and not free:  # no second pulse in a long frame
        plan.period = min(_MOST_PERIOD, int(clocks * longest))
    plan.longest = min(_STEPS, int(plan.clock_hz / hz + 0.01) - 2) - 1
    plan.delays = bytes(array("H", _delays(cfg, plan, free)))


def _delays(cfg: Settings, plan: As3820Plan, free: bool) -> list[int]:
    """In clocks, for each channel. A scan rolls down the rows, once in a frame."""
    scanning = cfg["drive.mode"] == "scan"
    key = "drive.scan_delays_us" if scanning else "drive.delays_us"
    if not (cfg[key] or (cfg["drive.spread_us"] and not scanning)):
        rows, cols = cfg["zones.rows"], cfg["zones.cols"]
        step = plan.longest // rows if scanning and not free else 0
        return [zone // cols % rows * step for zone in plan.zone_of]
    from backlight.board.zones import spread

    delays_us = spread(cfg, plan, key, 0, cfg["drive.spread_us"])
    key = key if cfg[key] else "drive.spread_us"
    if free:
        raise Refusal(key, 'the chip has no delays with vsync.on_loss = "free-run" (§8.2.4)')
    per_us = plan.clock_hz / 1e6
    delays = [int(each * per_us + 0.499) for each in delays_us]
    if max(delays) > plan.longest:
        raise Refusal(key, _CANNOT % (max(delays_us), "us", plan.longest // per_us, "us"))
    return delays
