"""The LED7708's dimming cycle: a latency, and then 2 ** bits clocks of GSCK (§8.6)."""

from math import ceil

from backlight.board.kinds import Refusal
from backlight.board.pins import pwm_hz
from backlight.chips.led7708.registers import MAX_LATENCY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.plan import Settings
    from backlight.chips.led7708.plan import Led7708Plan

TRANSIENT = True

_MCU_GSCK_HZ = 21_000_000  # above it a PWM's shorter half can be under 20 ns (Table 5)
_K_OSC = 4e11  # Eq. 14
_OSC_SLOWEST = 3.86 / 4  # Table 6
_FLICKER_HZ = 48


def cycle(cfg: Settings, plan: Led7708Plan) -> None:
    plan.scale, plan.clocks_follow_en = 1, True
    steps = 1 << cfg["drive.bits"]
    duty = plan.scan_duty_percent = cfg["drive.scan_duty_percent"]
    share = duty / 100 if cfg["drive.mode"] == "scan" else 1
    hz, wanted = cfg["vsync.hz"], cfg["drive.pwm_hz"]
    own_vsync = cfg["vsync.source"] == "chip"
    if (cfg["drive.sync"] or own_vsync) and wanted and abs(wanted - hz) > hz / 400:
        raise Refusal(
            "drive.pwm_hz",
            "in step with VSYNC the chip makes one cycle a frame; the nearest is %g Hz" % hz,
        )
    triggered = cfg["drive.sync"] and not own_vsync
    one_shot = triggered and not cfg["drive.cycles_repeat"] and cfg["vsync.on_loss"] == "dark"
    if cfg["drive.scan_delays_us"] and not one_shot:
        raise Refusal(
            "drive.scan_delays_us",
            "would give each chip its own duty unless VSYNC starts every cycle; it needs "
            'drive.sync = true, drive.cycles_repeat = false, vsync.on_loss = "dark" and a '
            'vsync.source other than "chip"',
        )
    (_triggered if triggered else _free)(cfg, plan, steps, share)


def _triggered(cfg: Settings, plan: Led7708Plan, steps: int, share: float) -> None:
    """GSSY starts each cycle, and the next pulse cuts it off: it must fit the shortest frame."""
    hz, jitter = cfg["vsync.hz"], cfg["vsync.jitter_percent"] / 100
    scanning, repeats = cfg["drive.mode"] == "scan", cfg["drive.cycles_repeat"]
    usable_s = (1 - jitter) / hz - cfg["drive.gssy_pulse_us"] / 1e6
    # Where cycles repeat, the second must still be in its latency when the longest frame ends.
    window_s = usable_s - 2 * jitter / hz if repeats else usable_s
    if window_s < usable_s / 4:
        raise Refusal("vsync.jitter_percent", "leaves no time for a cycle at %g Hz; give less" % hz)
    least_hz = steps / window_s
    gsck_hz, key = _gsck(
        cfg, plan, min(steps / share, steps + MAX_LATENCY) / usable_s, least_hz, True
    )
    sure_hz = gsck_hz * _OSC_SLOWEST if cfg["drive.rfosc_ohm"] else gsck_hz
    if sure_hz < least_hz * 0.9999:
        raise _wrong_clock(key, steps, hz, least_hz * gsck_hz / sure_hz, gsck_hz)
    # §8.6.3. The MCU's own pulses are long enough for the slowest GSCK.
    if cfg["vsync.source"] == "external" and cfg["drive.gssy_pulse_us"] * sure_hz < 2e6:
        raise Refusal(
            "drive.gssy_pulse_us",
            "%g us is under two periods of GSCK, so the chip can miss it; stretch the "
            "pulse to %.3g us or more, or raise drive.gsck_hz"
            % (cfg["drive.gssy_pulse_us"], ceil(2e7 / sure_hz) / 10),
        )

    spare = max(0, int(sure_hz * usable_s) - steps)
    if repeats and 2 * MAX_LATENCY + steps < gsck_hz * (usable_s + 2 * jitter / hz):
        raise _wrong_clock(key, steps, hz, least_hz, gsck_hz)
    latency = min(spare, MAX_LATENCY) if scanning or repeats else 0
    if scanning:
        # What GSCK cannot shorten, the codes do.
        most = steps / (gsck_hz * usable_s)
        if share > most * 1.02:
            raise Refusal(
                "drive.scan_duty_percent",
                "with a GSCK of %.4g MHz the chip cannot do %g %%; the nearest is %d %%"
                % (gsck_hz / 1e6, 100 * share, 100 * most),
            )
        if share < most * 0.98:
            plan.scale = share / most
    plan.latencies = [latency] * cfg["count"]
    if scanning and cfg["drive.scan_delays_us"]:
        plan.latencies = _delays(cfg, gsck_hz, latency)
    plan.pwm_hz, plan.full_duty_percent = hz, 100 * plan.scale * steps * hz / gsck_hz


def _delays(cfg: Settings, gsck_hz: float, longest: int) -> list[int]:
    key = "drive.scan_delays_us"
    if len(cfg[key]) != cfg["count"]:
        raise Refusal(
            key, "has %d values; give one for each of the %d chips" % (len(cfg[key]), cfg["count"])
        )
    latencies = [round(each * gsck_hz / 1e6) for each in cfg[key]]
    if max(latencies) > longest:
        raise Refusal(
            key,
            "%g us would push the cycle past the next VSYNC; the nearest is %d us"
            % (max(cfg[key]), longest * 1e6 / gsck_hz),
        )
    return latencies


def _free(cfg: Settings, plan: Led7708Plan, steps: int, share: float) -> None:
    """Cycles follow one another. If chip 0 makes VSYNC, theirs is its rate."""
    latency = round(steps / share) - steps
    if latency > MAX_LATENCY + 1:  # 20 % at 16 bits is one clock over, and near enough (§8.5.8)
        raise Refusal(
            "drive.scan_duty_percent",
            "the chip cannot do %g %%; the nearest is %d %%"
            % (100 * share, ceil(100 * steps / (steps + MAX_LATENCY + 1))),
        )
    latency = min(latency, MAX_LATENCY)
    clocks = steps + latency
    own_vsync = cfg["vsync.source"] == "chip"
    wanted = cfg["vsync.hz"] if own_vsync else cfg["drive.pwm_hz"] or cfg["vsync.hz"]
    gsck_hz, key = _gsck(cfg, plan, wanted * clocks, 0, False)
    made = gsck_hz / clocks
    if own_vsync or cfg["drive.pwm_hz"]:
        tolerance = cfg["vsync.jitter_percent"] / 200 if own_vsync else 0.05
        if abs(made / wanted - 1) > tolerance:
            raise _wrong_clock(key, clocks, wanted, wanted * clocks, gsck_hz)
    elif made < _FLICKER_HZ * 0.95:
        raise _wrong_clock(key, clocks, _FLICKER_HZ, _FLICKER_HZ * clocks, gsck_hz)
    plan.latencies = [latency] * cfg["count"]
    plan.pwm_hz, plan.full_duty_percent = made, 100 * steps / clocks


def _wrong_clock(key: str, clocks: int, hz: float, needed_hz: float, gsck_hz: float) -> Refusal:
    return Refusal(
        key,
        "a cycle of %d clocks at %g Hz needs a GSCK of %.4g MHz, and the nearest is %.4g MHz"
        % (clocks, hz, needed_hz / 1e6, gsck_hz / 1e6),
    )


def _gsck(
    cfg: Settings, plan: Led7708Plan, wanted_hz: float, least_hz: float, at_most: bool
) -> tuple[float, str]:
    """The grey-scale clock's real rate, and the key that settles it."""
    gpio, given, rfosc = cfg["pins.gsck"], cfg["drive.gsck_hz"], cfg["drive.rfosc_ohm"]
    key = "drive.gsck_hz"
    if rfosc:
        key = "drive.rfosc_ohm"
        if gpio is not None or given:
            raise Refusal(key, "makes GSCK an output; leave out pins.gsck and drive.gsck_hz")
        made = _K_OSC / rfosc
    elif gpio is None:
        if not given:
            raise Refusal(
                "pins.gsck",
                "missing; give it, drive.rfosc_ohm, or drive.gsck_hz for a clock from outside",
            )
        made = given
    else:
        ask = min(given or max(wanted_hz, least_hz), _MCU_GSCK_HZ)
        made = pwm_hz(cfg["mcu"], ask, at_most and not given)
        while not given and made < least_hz and ask < _MCU_GSCK_HZ:
            made = pwm_hz(cfg["mcu"], ask)
            ask *= 1.005
        if made > _MCU_GSCK_HZ:
            made = pwm_hz(cfg["mcu"], _MCU_GSCK_HZ, True)
        if given and abs(made / given - 1) > 0.03:
            raise Refusal(key, "the MCU cannot make %d Hz; the nearest is %d Hz" % (given, made))
        plan.clocks = [(gpio, made)]
        key = key if given else "drive.bits"
    plan.gsck_hz = made
    return made, key
