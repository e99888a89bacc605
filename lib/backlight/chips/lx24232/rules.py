"""The LX24232's board keys, and the register values that they mean."""

from math import ceil

from backlight.board import keys as common
from backlight.board.kinds import (
    REQUIRED,
    Refusal,
    choice,
    flag,
    integer,
    many,
    nearest_current,
    number,
)
from backlight.board.pins import pwm_hz
from backlight.board.zones import spread
from backlight.chips import rules as common_rules
from backlight.chips.lx24232 import registers as chip
from backlight.chips.supply import SETTLE_MS
from backlight.ports.bus import Wires

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.kinds import Key

    Table = dict[str, Any]

TRANSIENT = True

FIXED = ("drive.rsense_ohm", "drive.clk_hz", "drive.doubled", "drive.protect", "drive.version")

_CLK_HZ = (3_500_000, 8_192_000)
_PWM_HZ = (50, 2000)
_SCK_HZ = 32e6
_COUNTS = 4096
_ADC_ON_US = 50  # Table 7's typical ADC_ON_DLY
_SETTLING_US, _CONVERSION_US = 5, 2


def channels(cfg: Table, plan: Table) -> None:
    plan.channels, plan.group = chip.CHANNELS, 1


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
        "drive.open_mv": number(31, 1000, 47),
        "drive.adc_on_us": number(20, 400),
        "drive.power_up_ms": integer(0, 2000, 20),
        "drive.version": integer(1, 0xFFFE, chip.VERSION),
        "drive.quick_search": flag(True),
        "drive.stress_means": choice(("auto", "short", "over_temperature", "over_voltage"), "auto"),
        "supply.settle_ms": integer(1, 5000, SETTLE_MS),
        "drive.protect": flag(True),
        "drive.sleep": flag(),
        "drive.sync_out": flag(True),
    }
    found.update(common.delay())
    found.update(common.supply())
    return found


def _make(cfg: Table, cycles: int) -> tuple[float, int, float] | None:
    """The CLK and divider that come nearest to this many PWM cycles in a frame, and Eq. 1's
    rate for them. None if that is too far off, or out of the chip's range."""
    wanted, given = cfg["vsync.hz"] * cycles, cfg["drive.clk_hz"]
    choices = []
    for divider in range(1, 33):
        clk_hz = given or wanted * _COUNTS * divider
        if not _CLK_HZ[0] * 0.95 <= clk_hz <= _CLK_HZ[1] * 1.05:
            continue
        rates = [clk_hz]
        if cfg["pins.clk"] is not None:
            shares = (1,) if given else (1, 0.97, 1.03)  # the nearest rate may be out of range
            rates = [pwm_hz(cfg["mcu"], clk_hz * share) for share in shares]
        for made_clk in rates:
            made = made_clk / _COUNTS / divider
            if _CLK_HZ[0] <= made_clk <= _CLK_HZ[1] and _PWM_HZ[0] <= made <= _PWM_HZ[1]:
                choices.append((round(abs(made / wanted - 1), 3), -made_clk, divider, made))
    if choices:
        error, clk_hz, divider, made = min(choices)
        if error <= 0.03 and error * cycles <= 0.1:  # the last cycle takes up all of the error
            return -clk_hz, divider, made
    return None


def _clock(cfg: Table, plan: Table) -> None:
    """PWM cycles in a frame, and Eq. 1 from the rate that CLK really has."""
    hz, gpio, scanning = cfg["vsync.hz"], cfg["pins.clk"], cfg["drive.mode"] == "scan"
    if cfg["drive.clk_hz"] is None and gpio is None:
        raise Refusal("pins.clk", "missing; give it, or drive.clk_hz for a clock from outside")
    # With more, the frame's jitter would take up the whole of its last cycle.
    counts = range(1, 1 + min(int(_PWM_HZ[1] / hz), int(75 / cfg["vsync.jitter_percent"])))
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
    if scanning and cycles > 1:  # each row lights once in a frame
        cycles, found = 1, _make(cfg, 1)
        if not found:
            raise Refusal("drive.mode", "scanning needs PWM at %g Hz, which CLK cannot make" % hz)
    clk_hz, divider, made = found
    plan.cycles, plan.clk_hz, plan.pwm_hz, plan.count_us = (
        cycles,
        clk_hz,
        made,
        1e6 * divider / clk_hz,
    )
    plan.scan_duty_percent, plan.scale = cfg["drive.scan_duty_percent"], 1
    plan.clocks = [] if gpio is None else [(gpio, clk_hz)]
    if scanning:
        if not cfg["drive.sync"]:
            raise Refusal("drive.mode", "scanning must follow VSYNC; set drive.sync = true")
        plan.scale = cfg["drive.scan_duty_percent"] / 100

    frame = 1e6 / cfg["vsync.hz"] / plan.count_us
    last, jitter = frame - (plan.cycles - 1) * _COUNTS, frame * cfg["vsync.jitter_percent"] / 100
    # A channel whose phase the counter does not reach stays dark for that cycle.
    plan.last_phase = min(_COUNTS - 1, int(last - jitter) - 1) if cfg["drive.sync"] else _COUNTS - 1
    plan.values = {
        "pwm_frdiv": divider - 1,
        "vsync_edge": int(cfg["vsync.edge"] == "rising"),
        "adc_uv": round(cfg["drive.open_mv"] / chip.COUNT_MV),
        "cnt_wrap_val": min(8191, ceil(last + jitter)),
        "dbl_psel_clk": 0xB4 if cfg["drive.doubled"] else 0x4E,
        "adc_vdsta": ceil(_SETTLING_US * clk_hz / 1e6),
        "sleep_mode": int(cfg["drive.sleep"]),
        "sync_out_disable": int(not cfg["drive.sync_out"]),
        "glb_tmp_ov": int(not cfg["drive.protect"]),  # 0 turns the protection on
    }


def _adc(cfg: Table, plan: Table) -> None:
    """ADC_ON_DLY sets how many channels are measured in a cycle (Table 7). It is raised above
    its typical value where an open string could not otherwise be named within 100 ms."""
    values = plan.values
    each_us = values["adc_vdsta"] * 1e6 / plan.clk_hz + _CONVERSION_US
    # Seeing the flag takes up to 20 ms and a frame, and starting the search another frame.
    frames = max(1, int(0.075 * cfg["vsync.hz"]) - 2)
    needed_us = ceil(chip.CHANNELS / frames / plan.cycles) * each_us + 0.1
    values["adc_on_dly"] = ceil(
        (cfg["drive.adc_on_us"] or max(_ADC_ON_US, needed_us)) / plan.count_us
    )
    measured = int(values["adc_on_dly"] * plan.count_us / each_us)
    plan.search_frames = ceil(chip.CHANNELS / measured / plan.cycles)
    plan.restart = (values["pwm_frdiv"], values["adc_on_dly"], cfg["drive.sync"])


def _current(cfg: Table, plan: Table) -> None:
    rsense, doubled = cfg["drive.rsense_ohm"], cfg["drive.doubled"]
    possible = [
        chip.current_ma(code, rsense, doubled)
        for code in range(256)
        if chip.current_ma(code, rsense, False) <= chip.MAX_MA
    ]
    for key in common_rules.current_keys(cfg):
        code = nearest_current(cfg, key, cfg[key], possible)
    plan.current_ma = possible[code]
    plan.values["glb_curr"] = code
    target = plan.target_mv = chip.drain_mv(code, rsense, cfg["supply.headroom_mv"])
    if cfg["supply.polarity"] and target > 1950:
        raise Refusal(
            "supply.headroom_mv", "the drain needs %d mV, and the ADC reads up to 1984 mV" % target
        )
    if cfg["supply.polarity"] and target < cfg["drive.open_mv"] + 3 * chip.COUNT_MV:
        message = "the supply loop would hold the drain at %d mV, too near drive.open_mv, %g mV"
        raise Refusal("supply.headroom_mv", message % (target, cfg["drive.open_mv"]))


def _phases(cfg: Table, plan: Table) -> None:
    scanning = cfg["drive.mode"] == "scan"
    key = "drive.scan_phases_us" if scanning else "drive.phases_us"
    last, strings = plan.last_phase, len(plan.zone_of)
    if scanning or cfg[key]:
        delays = spread(cfg, plan, key, 0, last * plan.count_us)
        phases = [round(each / plan.count_us) for each in delays]
        if max(phases) > last:
            raise Refusal(
                key,
                "%g us is past the end of a short PWM cycle; the nearest is %d us"
                % (max(delays), last * plan.count_us),
            )
    else:  # each chip spreads its own load, a little after the chip before it
        turns = [n % chip.CHANNELS * cfg["count"] + n // chip.CHANNELS for n in range(strings)]
        phases = [last * turn // strings * cfg["drive.stagger"] for turn in turns]
    plan.phases = b""  # the packets of Table 5, the farthest chip's first
    for first in range(0, strings, chip.CHANNELS):
        word = 0
        for phase in phases[first : first + chip.CHANNELS]:
            word = word << 12 | phase
        plan.phases = (word << 64).to_bytes(56, "big") + plan.phases


def _bus(cfg: Table, plan: Table) -> None:
    count, clk_hz = cfg["count"], plan.clk_hz
    plan.wires = Wires([cfg["pins.cs"][0], cfg["pins.mod0"], cfg["pins.mod1"]], 1, _SCK_HZ)
    duty = chip.packet(chip.DUTY, count, clk_hz)
    plan.frame = duty
    if plan.cycles > 1 and cfg["drive.sync"]:
        # VSYNC_MODE is 0 until the frame's last cycle, when the same packet comes with a 1.
        wait_ns = int((plan.cycles - 1) * 1e9 / plan.pwm_hz - duty[1][2] * 1e9 / _SCK_HZ)
        plan.frame = duty + [(1, wait_ns, 0)] + duty[1:]
    plan.traffic = (
        chip.packet(chip.CONFIG, chip.MAX_CHAIN + 1, clk_hz)
        + chip.packet(chip.PHASE, count, clk_hz)
        + duty
    )


_ALL = (_clock, _adc, _current, _phases, _bus, common_rules.plain_delay, common_rules.supply)

RULES = tuple((rule, "drive. vsync. zones.") for rule in (channels,) + _ALL)
