"""The LX24232's board keys, and the register values that they mean."""

from math import ceil

from micropython import const

from backlight.board.kinds import (
    REQUIRED,
    Refusal,
    choice,
    flag,
    integer,
    many,
    nearest_current,
    number,
    pin,
)
from backlight.board.plan import ZONE_MAP
from backlight.chips import rules as common_rules
from backlight.chips.lx24232 import registers as chip
from backlight.errors import Error, hint
from backlight.ports.bus import Wires, put_bits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.kinds import Key
    from backlight.board.plan import Rule, Settings
    from backlight.chips.lx24232.plan import Lx24232Plan
    from backlight.ports.bus import Step

TRANSIENT = True

FIXED = ("drive.rsense_ohm", "drive.clk_hz", "drive.doubled", "drive.protect", "drive.version")

_SCK_HZ = 32e6
_ADC_ON_US = const(50)  # Table 7's typical ADC_ON_DLY
_SETTLING_US = const(5)
_CONVERSION_US = const(2)


def channels(cfg: Settings, plan: Lx24232Plan) -> None:
    plan.channels, plan.group = chip.CHANNELS, 1


def keys(_chip: str) -> dict[str, Key]:
    one = integer(1, 0xFFFE, chip.VERSION)
    several = many(one, 1, 16)
    found: dict[str, Key] = {
        "pins.cs": many(pin(), 1, 1, REQUIRED),
        "pins.mod0": pin(REQUIRED),
        "pins.mod1": pin(REQUIRED),
        "pins.clk": pin(),
        "vsync.edge": choice(("rising", "falling"), "rising"),
        "drive.rsense_ohm": number(0.5, 100, REQUIRED),
        "drive.clk_hz": number(*chip.CLK_HZ),
        "drive.sync": flag(True),
        "drive.doubled": flag(),
        "drive.stagger": flag(True),
        "drive.phases_us": many(number(0, 20_000), 1, 256),
        "drive.scan_phases_us": many(number(0, 20_000), 1, 256),
        "drive.open_mv": number(31, 1000, 47),
        "drive.adc_on_us": number(20, 400),
        "drive.power_up_ms": integer(0, 2000, 20),
        "drive.version": (lambda value: one[0](value) or several[0](value), several[1], one[2]),
        "drive.quick_search": flag(True),
        "drive.stress_means": choice(("auto", "short", "over_temperature", "over_voltage"), "auto"),
        "supply.settle_ms": integer(1, 5000, 20),
        "drive.protect": flag(True),
        "drive.sleep": flag(),
        "drive.sync_out": flag(True),
    }
    found.update(common_rules.delay_keys())
    found.update(common_rules.supply_keys())
    return found


def _clock(cfg: Settings, plan: Lx24232Plan) -> None:
    from backlight.chips.lx24232 import clock

    plan.rates = clock.rates(cfg)


def _cycle(cfg: Settings, plan: Lx24232Plan) -> None:
    hz, gpio, scanning = cfg["vsync.hz"], cfg["pins.clk"], cfg["drive.mode"] == "scan"
    rate = plan.rates[1] if scanning else plan.rates[0]
    if not rate:
        raise Refusal("drive.mode", "scanning needs PWM at %g Hz, which CLK cannot make" % hz)
    if scanning and not cfg["drive.sync"]:
        raise Refusal("drive.mode", "scanning must follow VSYNC; set drive.sync = true")
    plan.cycles, plan.clk_hz, plan.divider = rate
    plan.pwm_hz = plan.clk_hz / chip.COUNTS / plan.divider
    plan.count_us = 1e6 * plan.divider / plan.clk_hz
    plan.clocks = [] if gpio is None else [(gpio, plan.clk_hz)]
    plan.scan_duty_percent = cfg["drive.scan_duty_percent"]
    plan.scale = plan.scan_duty_percent / 100 if scanning else 1
    plan.settling = ceil(_SETTLING_US * plan.clk_hz / 1e6)

    frame = 1e6 / hz / plan.count_us
    last, jitter = (
        frame - (plan.cycles - 1) * chip.COUNTS,
        frame * cfg["vsync.jitter_percent"] / 100,
    )
    plan.wrap = min(8191, ceil(last + jitter))
    # A channel whose phase the counter does not reach stays dark for that cycle.
    plan.last_phase = (
        min(chip.COUNTS - 1, int(last - jitter) - 1) if cfg["drive.sync"] else chip.COUNTS - 1
    )


def _registers(cfg: Settings, plan: Lx24232Plan) -> None:
    """[drive.registers] sets, on every chip, what a raw write may."""
    plan.overrides = {}
    for key, name, value in common_rules.registers(cfg):
        from backlight.chips.lx24232 import access

        if not isinstance(name, str) or name not in access.names():
            advice = hint(str(name), access.names())
            raise Refusal(key, "unknown field%s; this chip has no addresses" % advice)
        try:
            access.check(cfg, plan, name, value)
        except Error as error:
            raise Refusal(key, error.message)
        plan.overrides[name] = value


def _adc(cfg: Settings, plan: Lx24232Plan) -> None:
    """ADC_ON_DLY sets how many channels are measured in a cycle (Table 7). It is raised above
    its typical value where an open string could not otherwise be named within 100 ms."""
    each_us = plan.overrides.get("adc_vdsta", plan.settling) * 1e6 / plan.clk_hz + _CONVERSION_US
    # Seeing the flag takes up to 20 ms and a frame, and starting the search another frame.
    frames = max(1, int(0.075 * cfg["vsync.hz"]) - 2)
    needed_us = ceil(chip.CHANNELS / frames / plan.cycles) * each_us + 0.1
    plan.on_dly = ceil((cfg["drive.adc_on_us"] or max(_ADC_ON_US, needed_us)) / plan.count_us)
    measured = int(plan.on_dly * plan.count_us / each_us)
    if not measured or plan.on_dly >= chip.COUNTS:
        message = "a measurement takes %.3g us, which does not suit drive.adc_on_us or the PWM rate"
        raise Refusal("drive.registers.adc_vdsta", message % each_us)
    plan.search_frames = ceil(chip.CHANNELS / measured / plan.cycles)
    plan.restart = (plan.divider, plan.on_dly, cfg["drive.sync"])


def _current(cfg: Settings, plan: Lx24232Plan) -> None:
    rsense, doubled = cfg["drive.rsense_ohm"], cfg["drive.doubled"]
    last = min(255, int(chip.MAX_MA / chip.current_ma(1, rsense, False)))
    for key in common_rules.current_keys(cfg):
        first = max(0, min(last - 2, int(cfg[key] / chip.current_ma(1, rsense, doubled)) - 1))
        near = [chip.current_ma(first + each, rsense, doubled) for each in range(3)]
        code = first + nearest_current(cfg, key, cfg[key], near)
    plan.current_code = plan.overrides.get("glb_curr", code)
    plan.current_ma = chip.current_ma(plan.current_code, rsense, doubled)
    message = "it sets glb_curr, so the current is %.4g mA whatever drive.current_ma says"
    plan.warn("drive.registers", None if plan.current_code == code else message % plan.current_ma)
    target = plan.target_mv = chip.drain_mv(plan.current_code, rsense, cfg["supply.headroom_mv"])
    if cfg["supply.polarity"] and target > 1950:
        raise Refusal(
            "supply.headroom_mv", "the drain needs %d mV, and the ADC reads up to 1984 mV" % target
        )
    if cfg["supply.polarity"] and target < cfg["drive.open_mv"] + 3 * chip.COUNT_MV:
        message = "the supply loop would hold the drain at %d mV, too near drive.open_mv, %g mV"
        raise Refusal("supply.headroom_mv", message % (target, cfg["drive.open_mv"]))


def _values(cfg: Settings, plan: Lx24232Plan) -> None:
    values = {
        "glb_prten": 0xFFFFFFFF,  # less each chip's channels with no zone
        "pwm_frdiv": plan.divider - 1,
        "vsync_edge": int(cfg["vsync.edge"] == "rising"),
        "adc_uv": round(cfg["drive.open_mv"] / chip.COUNT_MV),
        "glb_curr": plan.current_code,
        "cnt_wrap_val": plan.wrap,
        "dbl_psel_clk": 0xB4 if cfg["drive.doubled"] else 0x4E,
        "adc_on_dly": plan.on_dly,
        "adc_vdsta": plan.settling,
        "sleep_mode": int(cfg["drive.sleep"]),
        "sync_out_disable": int(not cfg["drive.sync_out"]),
        "glb_tmp_ov": int(not cfg["drive.protect"]),  # 0 turns the protection on
    }
    plan.values = {name: plan.overrides.get(name, values[name]) for name in values}


def _phases(cfg: Settings, plan: Lx24232Plan) -> None:
    scanning = cfg["drive.mode"] == "scan"
    key = "drive.scan_phases_us" if scanning else "drive.phases_us"
    last, strings = plan.last_phase, len(plan.zone_of)
    if scanning or cfg[key]:
        from backlight.board.zones import spread

        delays = spread(cfg, plan, key, 0, last * plan.count_us)
        phases = [round(each / plan.count_us) for each in delays]
        if max(phases) > last:
            raise Refusal(
                key,
                "%g us is past the end of a short PWM cycle; the nearest is %d us"
                % (max(delays), last * plan.count_us),
            )
    else:  # each chip spreads its own load, a little after the chip before it
        count, span = cfg["count"], last * cfg["drive.stagger"]
        phases = [span * (n % 32 * count + n // 32) // strings for n in range(strings)]
    packets = bytearray(56 * cfg["count"])
    for name, value in plan.overrides.items():
        for string in range(int(name[3:]), strings, 32) if name.startswith("pd_") else ():
            phases[string] = value
    for string, phase in enumerate(phases):
        put_bits(packets, 8 * len(packets) - 448 * (string // 32 + 1) + string % 32 * 12, 12, phase)
    plan.phases = bytes(packets)


def _packet(mode: int, count: int, clk_hz: float) -> list[Step]:
    """A packet for each of `count` chips, with the gaps of Table 1."""
    # 9 CLK for the MOD pins and 8 to the first SCK; 28 more make 37 to the next packet.
    clk_ns = ceil(1.002e9 / clk_hz)  # allowing for the oscillator's tolerance
    lines = mode << 1
    return [
        (lines | 1, 9 * clk_ns, 0),
        (lines, 8 * clk_ns, chip.LENGTHS[mode] * count),
        (lines | 1, 28 * clk_ns, 0),
    ]


def _bus(cfg: Settings, plan: Lx24232Plan) -> None:
    count, clk_hz = cfg["count"], plan.clk_hz
    plan.wires = Wires([cfg["pins.cs"][0], cfg["pins.mod0"], cfg["pins.mod1"]], 1, _SCK_HZ)
    plan.frame = duty = _packet(chip.DUTY, count, clk_hz)
    if plan.cycles > 1 and cfg["drive.sync"]:
        # VSYNC_MODE is 0 until the frame's last cycle, when the same packet comes with a 1.
        wait_ns = (plan.cycles - 1) * chip.COUNTS * 1e3 * plan.count_us - duty[1][2] * 1e9 / _SCK_HZ
        plan.frame = duty + [(1, int(wait_ns), 0)] + duty[1:]
    # One config packet more than the longest chain takes, so that a chain too long shows.
    plan.traffic = (
        _packet(chip.CONFIG, chip.MAX_CHAIN + 1, clk_hz) + _packet(chip.PHASE, count, clk_hz) + duty
    )


def _supply(cfg: Settings, plan: Lx24232Plan) -> None:
    start = cfg["supply.start_code"]
    plan.trim = plan.overrides.get("glb_ps_ctrl", chip.RESET_PS_CTRL if start is None else start)
    common_rules.supply(cfg, plan)
    if cfg["supply.polarity"] and not cfg["drive.read_back"]:
        raise Refusal("supply.polarity", "the loop must read the drains; it needs drive.read_back")


_CLOCK_KEYS = "vsync.hz vsync.jitter_percent drive.pwm_hz"
_CYCLE_KEYS = _CLOCK_KEYS + " drive.mode drive.sync"

RULES: tuple[Rule, ...] = (
    (_clock, _CLOCK_KEYS),
    (_cycle, _CYCLE_KEYS + " drive.scan_duty_percent"),
    (_registers, _CYCLE_KEYS),
    (_adc, _CYCLE_KEYS + " drive.adc_on_us"),
    (_current, "drive.current_ma drive.scan_current_ma drive.mode drive.open_mv"),
    (_values, "drive. vsync."),
    (
        _phases,
        _CYCLE_KEYS + " drive.stagger drive.phases_us drive.scan_phases_us " + ZONE_MAP,
    ),
    (_bus, _CYCLE_KEYS),
    (common_rules.plain_delay, "drive.delay_us"),
    (_supply, ""),
)
