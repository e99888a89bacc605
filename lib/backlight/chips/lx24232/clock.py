"""Chooses the LX24232's CLK and divider, from the rates that the MCU can really make."""

from backlight.board.kinds import Refusal
from backlight.board.pins import pwm_hz
from backlight.chips.lx24232.registers import CLK_HZ, COUNTS, PWM_HZ

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.plan import Settings
    from backlight.chips.lx24232.plan import Rate

TRANSIENT = True


def _make(cfg: Settings, cycles: int) -> Rate | None:
    """The CLK and divider that come nearest to this many PWM cycles in a frame (Eq. 1).

    None if they are too far off, or out of the chip's range.
    """
    wanted, given = cfg["vsync.hz"] * cycles, cfg["drive.clk_hz"]
    choices = []
    for divider in range(1, 33):
        clk_hz = given or wanted * COUNTS * divider
        if not CLK_HZ[0] * 0.95 <= clk_hz <= CLK_HZ[1] * 1.05:
            continue
        rates = [clk_hz]
        if cfg["pins.clk"] is not None:
            shares = (1,) if given else (1, 0.97, 1.03)  # the nearest rate may be out of range
            rates = [pwm_hz(cfg["mcu"], clk_hz * share) for share in shares]
        for made_clk in rates:
            made = made_clk / COUNTS / divider
            if CLK_HZ[0] <= made_clk <= CLK_HZ[1] and PWM_HZ[0] <= made <= PWM_HZ[1]:
                choices.append((round(abs(made / wanted - 1), 3), -made_clk, divider))
    if choices:
        error, clk_hz, divider = min(choices)
        if error <= 0.03 and error * cycles <= 0.1:  # the last cycle takes up all of the error
            return cycles, -clk_hz, divider
    return None


def rates(cfg: Settings) -> tuple[Rate, Rate | None]:
    """For local dimming, and for scanning if CLK allows it."""
    hz = cfg["vsync.hz"]
    if cfg["drive.clk_hz"] is None and cfg["pins.clk"] is None:
        raise Refusal("pins.clk", "missing; give it, or drive.clk_hz for a clock from outside")
    # With more, the frame's jitter would take up the whole of its last cycle.
    counts = range(1, 1 + min(int(PWM_HZ[1] / hz), int(75 / cfg["vsync.jitter_percent"])))
    wanted = cfg["drive.pwm_hz"] or hz
    cycles = max(1, round(wanted / hz))
    found = cycles in counts and abs(cycles * hz - wanted) <= wanted / 400 and _make(cfg, cycles)
    if not found:
        possible = [hz * each for each in counts if _make(cfg, each)]
        if not possible:
            key = "drive.clk_hz" if cfg["drive.clk_hz"] else "vsync.hz"
            raise Refusal(key, "CLK / 4096 / (1 to 32) cannot come within 3 %% of %g Hz" % hz)
        best = min(possible, key=lambda each: abs(each - wanted))
        raise Refusal(
            "drive.pwm_hz", "the chip cannot do %g Hz; the nearest is %g Hz" % (wanted, best)
        )
    return found, found if cycles == 1 else _make(cfg, 1)  # scanning lights a row once
