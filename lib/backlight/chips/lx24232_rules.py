"""The LX24232's board keys, and the register values that they mean."""

from array import array
from math import ceil

from backlight.board import common_rules
from backlight.board import keys as common
from backlight.board.kinds import (
    REQUIRED,
    Refusal,
    choice,
    flag,
    many,
    nearest,
    nearest_current,
    number,
)
from backlight.board.mcu import pwm_hz
from backlight.board.zones import spread
from backlight.bus import Wires
from backlight.chips import lx24232_map as chip

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.kinds import Key

    Table = dict[str, Any]

FIXED = ("drive.rsense_ohm", "drive.clk_hz", "drive.doubled")

_CLK_HZ = (3_500_000, 8_192_000)
_COUNTS = 4096
_FET_OHM = 2.6  # Eq. 3


def channels(cfg: Table, plan: Table) -> None:
    plan["channels"], plan["group"] = chip.CHANNELS, 1


def keys(_chip: str) -> dict[str, Key]:
    found = {
        "pins.cs": many(common.pin(), 1, 1, REQUIRED),
        "pins.mod0": common.pin(REQUIRED),
        "pins.mod1": common.pin(REQUIRED),
        "pins.clk": common.pin(),
        "vsync.edge": choice(("rising", "falling"), "rising"),
        "drive.rsense_ohm": number(0.5, 100, REQUIRED),
        "drive.clk_hz": number(*_CLK_HZ),
        "drive.sync": flag(True),
        "drive.doubled": flag(),
        "drive.stagger": flag(True),
        "drive.phases_us": many(number(0, 20_000), 1, 256),
        "drive.scan_phases_us": many(number(0, 20_000), 1, 256),
        "drive.open_mv": number(15, 1000, 47),
        "drive.protect": flag(True),
        "drive.sleep": flag(),
        "drive.sync_out": flag(True),
    }
    found.update(common.delay())
    found.update(common.supply())
    return found


def _cycles(cfg: Table, plan: Table) -> None:
    """PWM cycles in a frame. Scanning lights each row once."""
    hz = cfg["vsync.hz"]
    if hz < 50:
        raise Refusal("vsync.hz", "the chip cannot do %g Hz; the nearest is 50 Hz" % hz)
    # With more, the frame's jitter would take up the whole of its last cycle.
    most = max(1, min(int(2000 / hz), int(75 / cfg["vsync.jitter_percent"])))
    wanted = cfg["drive.pwm_hz"] or hz
    cycles = 1 + nearest(
        "drive.pwm_hz", wanted, [hz * n for n in range(1, most + 1)], "Hz", wanted / 400
    )
    plan["cycles"] = 1 if cfg["drive.mode"] == "scan" else cycles
    plan["scan_duty_percent"] = cfg["drive.scan_duty_percent"]
    if cfg["drive.mode"] == "scan":
        plan["scale"] = cfg["drive.scan_duty_percent"] / 100


def _clock(cfg: Table, plan: Table) -> None:
    """Eq. 1, from the rate that CLK really has."""
    wanted = cfg["vsync.hz"] * plan["cycles"]
    given, gpio = cfg["drive.clk_hz"], cfg["pins.clk"]
    if given is None and gpio is None:
        raise Refusal("pins.clk", "missing; give it, or drive.clk_hz for a clock from outside")
    choices = []
    for divider in range(1, 33):
        clk_hz = given or wanted * _COUNTS * divider
        if _CLK_HZ[0] <= clk_hz <= _CLK_HZ[1] * 1.05:
            clk_hz = (
                clk_hz
                if gpio is None
                else pwm_hz(cfg["mcu"], min(clk_hz, _CLK_HZ[1]), clk_hz > 8e6)
            )
            if clk_hz >= _CLK_HZ[0]:
                made = clk_hz / _COUNTS / divider
                choices.append((round(abs(made / wanted - 1), 3), -clk_hz, divider, made))
    if not choices:
        raise Refusal(
            "drive.clk_hz",
            "the MCU cannot make %d Hz within the chip's range; give a little more" % (given or 0),
        )
    error, clk_hz, divider, made = min(choices)
    if error * plan["cycles"] > 0.03:
        raise Refusal(
            "drive.clk_hz" if given else "drive.pwm_hz",
            "a CLK of %d Hz cannot make PWM at %g Hz; the nearest is %.1f Hz"
            % (-clk_hz, wanted, made),
        )
    plan.update(clk_hz=-clk_hz, pwm_hz=made, count_us=-1e6 * divider / clk_hz, driver="lx24232")
    plan["clocks"] = [] if gpio is None else [(gpio, -clk_hz)]

    frame = 1e6 / cfg["vsync.hz"] / plan["count_us"]
    last, jitter = frame - (plan["cycles"] - 1) * _COUNTS, frame * cfg["vsync.jitter_percent"] / 100
    # A channel whose phase the counter does not reach stays dark for that cycle.
    plan["last_phase"] = (
        min(_COUNTS - 1, int(last - jitter) - 1) if cfg["drive.sync"] else _COUNTS - 1
    )
    plan["values"] = {
        "pwm_frdiv": divider - 1,
        "vsync_edge": int(cfg["vsync.edge"] == "rising"),
        "adc_uv": round(cfg["drive.open_mv"] / chip.COUNT_MV),
        "cnt_wrap_val": min(8191, ceil(last + jitter)),
        "dbl_psel_clk": 0xB4 if cfg["drive.doubled"] else 0x4E,
        "adc_on_dly": ceil(50 / plan["count_us"]),
        "adc_vdsta": ceil(5e-6 * plan["clk_hz"]),
        "sleep_mode": int(cfg["drive.sleep"]),
        "sync_out_disable": int(not cfg["drive.sync_out"]),
        "glb_tmp_ov": int(not cfg["drive.protect"]),  # 0 turns the protection on
    }
    plan["restart"] = (divider, cfg["drive.sync"])


def _current(cfg: Table, plan: Table) -> None:
    rsense, doubled = cfg["drive.rsense_ohm"], cfg["drive.doubled"]
    possible = [
        chip.current_ma(code, rsense, doubled)
        for code in range(256)
        if chip.current_ma(code, rsense, False) <= chip.MAX_MA
    ]
    for key in common_rules.current_keys(cfg):
        code = nearest_current(cfg, key, cfg[key], possible)
    plan["current_ma"] = possible[code]
    plan["target_mv"] = (
        chip.current_ma(code, rsense, False) * (rsense + _FET_OHM) + cfg["supply.headroom_mv"]
    )  # Eq. 2
    plan["values"]["glb_curr"] = code
    if cfg["supply.polarity"] and plan["target_mv"] > 1950:
        raise Refusal(
            "supply.headroom_mv",
            "the drain needs %d mV, and the ADC reads up to 1984 mV" % plan["target_mv"],
        )


def _phases(cfg: Table, plan: Table) -> None:
    scanning = cfg["drive.mode"] == "scan"
    key = "drive.scan_phases_us" if scanning else "drive.phases_us"
    last, strings = plan["last_phase"], len(plan["zone_of"])
    if scanning or cfg[key]:
        delays = spread(cfg, plan, key, 0, last * plan["count_us"])
        phases = [round(each / plan["count_us"]) for each in delays]
        if max(phases) > last:
            raise Refusal(
                key,
                "%g us is past the end of a short PWM cycle; the nearest is %d us"
                % (max(delays), last * plan["count_us"]),
            )
    else:  # each chip spreads its own load, a little after the chip before it
        turns = [n % chip.CHANNELS * cfg["count"] + n // chip.CHANNELS for n in range(strings)]
        phases = [last * turn // strings * cfg["drive.stagger"] for turn in turns]
    plan["phases"] = array("H", phases)


def _bus(cfg: Table, plan: Table) -> None:
    count, clk_hz = cfg["count"], plan["clk_hz"]
    plan["wires"] = Wires([cfg["pins.cs"][0], cfg["pins.mod0"], cfg["pins.mod1"]], 1, 32e6)
    duty = chip.packet(chip.DUTY, count, clk_hz)
    plan["frame"] = duty
    if plan["cycles"] > 1 and cfg["drive.sync"]:
        # VSYNC_MODE is 0 until the frame's last cycle, when the same packet comes with a 1.
        wait_ns = int((plan["cycles"] - 1) * 1e9 / plan["pwm_hz"] - duty[1][2] * 1e9 / 32e6)
        plan["frame"] = duty + [(1, wait_ns, 0)] + duty[1:]
    plan["traffic"] = (
        chip.packet(chip.CONFIG, chip.MAX_CHAIN + 1, clk_hz)
        + chip.packet(chip.PHASE, count, clk_hz)
        + duty
    )


RULES = (_cycles, _clock, _current, _phases, _bus, common_rules.plain_delay, common_rules.supply)
