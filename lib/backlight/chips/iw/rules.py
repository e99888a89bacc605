"""The iW chips' board keys, and the register values that they mean.

What few boards use is in iw_extra_rules, so that the others need not load it.
"""

from array import array
from math import ceil

from backlight.board.keys import pin
from backlight.board.kinds import (
    REQUIRED,
    Refusal,
    choice,
    flag,
    integer,
    many,
    nearest,
    number,
    table,
    within_limit,
)
from backlight.chips.iw.bus import LONGEST, bursts, transfer
from backlight.chips.iw.limits import ADAPTIVE_PERCENT, BASE_HZ, GAME_MODE, excess, scan_share
from backlight.loader import load
from backlight.ports.bus import Wires

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.kinds import Key

    Table = dict[str, Any]

TRANSIENT = True

FIXED = (
    "drive.channel_group",
    "drive.boost_groups",
    "drive.clock",
    "drive.vdac_reverse",
    "drive.fields",
    "drive.delay_clocks",
    "drive.first_index",
)

_CLOCK_MHZ = 2.4576
_SLOW_CLOCK = _CLOCK_MHZ / 2.33  # the internal oscillator at its slowest (§7)
_CLOCKS = ("internal", "external", "crystal", "pll")
_MODULATIONS = ("head", "tail", "centre")
_ROUNDS_HZ = 48  # polling every chip takes no longer than one period of this


def channels(cfg: Table, plan: Table) -> None:
    chip = plan.map = load("chips.iw." + cfg["chip"])
    plan.channels = chip.CHANNELS
    plan.values = {}
    plan.group = cfg["drive.channel_group"]


def keys(chip: str) -> dict[str, Key]:
    delay = number(0, 13_300)
    delays = many(delay, 1, 256)
    vdac = integer(0, 255)
    found = {
        "pins.cs": many(pin(), 1, 8, REQUIRED),
        "pins.en": pin(REQUIRED),
        "drive.td0_us": number(0, 13_300, 300),
        "drive.tsd0_us": delay,
        "drive.guard_us": number(0, 10_000),
        "drive.delays_us": delays,
        "drive.scan_delays_us": delays,
        "drive.spread_us": delay,
        "drive.scan_spread_us": delay,
        "drive.modulation": choice(_MODULATIONS, "head"),
        "drive.adaptive_percent": choice((0, 24, 48, 60), 0),
        "drive.adaptive_on_the_fly": flag(),
        "drive.channel_group": choice((1, 2), 1),
        "drive.luminance_fit": many(number(0, 2000), 4, 4),
        "drive.temperature_factor": number(0.5, 1.5),
        "drive.clock": choice(_CLOCKS if chip == "iw7023" else _CLOCKS[:2], "internal"),
        "drive.calibrate": flag(True),
        "drive.calibration_percent": number(6.25, 50),
        "drive.vdac_local": vdac,
        "drive.vdac_scan": vdac,
        "drive.vdac_reverse": flag(),
        "drive.short_v": choice((8, 5.5), 8),
        "drive.auto_recover": flag(True),
        # Guesses. The others, about each chip's registers, are in its own module.
        "drive.fields": table(),
        "drive.first_index": integer(0, 1, 0),  # led_open_idx or led_short_idx, for channel 0
        "drive.reset_ms": integer(1, 5000, 10),  # EN stays low this long
        "drive.init_ms": integer(10, 5000, 200),
        "drive.calibration_ms": integer(100, 60_000, 8000),  # three times §9.2's longest
    }
    if chip == "iw7023":
        found["pins.fault"] = pin()
    else:
        found["drive.boost_groups"] = choice((1, 2), 2)
        found["drive.delay_clocks"] = integer(1, 64)
    return found


def _extra() -> Any:
    return load("chips.iw.extra_rules")


def _bus(cfg: Table, plan: Table) -> None:
    chip, count = plan.map, cfg["count"]
    if len(cfg["pins.cs"]) != count:
        raise Refusal(
            "pins.cs",
            "has %d selects; give one for each of the %d chips in count"
            % (len(cfg["pins.cs"]), count),
        )
    by_bytes = plan.by_bytes = cfg["port"] == "spi" and chip.WORD % 8 != 0
    plan.word = chip.BITS, chip.WORD, chip.HEAD
    plan.wires = Wires(cfg["pins.cs"], (1 << count) - 1, 16e6, 30)  # §13.3
    frame = bursts(0, 1 + chip.CHANNELS, by_bytes)
    plan.bursts = [(at, words, chip.command(at, True, False)) for at, words, _ in frame]
    plan.frame = steps = []
    for each in range(count):
        for _, words, _ in frame:
            steps += transfer(chip, count, each, words)
    # The gap after a frame must hold the longest request, and enough chips' polls for a fault
    # to be found in time.
    group = plan.poll_chips = ceil(count / max(1, round(cfg["vsync.hz"] / _ROUNDS_HZ)))
    sizes = [bursts(at, words, by_bytes)[0][1] for at, words in chip.POLL] * group
    plan.traffic = steps = []
    for words in [LONGEST] + sizes[1:]:
        steps += transfer(chip, count, 0, words)


def _rates(cfg: Table, plan: Table) -> None:
    rates = [base << times for base in BASE_HZ for times in range(3)]
    hz = cfg["vsync.hz"]
    index = nearest("vsync.hz", hz, rates, "Hz", hz / 100)  # so 119.88 Hz counts as 120
    base = BASE_HZ[index // 3]
    wanted = cfg["drive.pwm_hz"] or 4 * base
    pwm_hz = _pick("drive.pwm_hz", wanted, range(rates[index], 2401, base), "Hz", wanted / 400)
    plan.pwm_hz = pwm_hz
    plan.pwm_bits = plan.map.BITS if pwm_hz <= 480 else 10  # §7
    plan.values.update(
        tv_mode=index // 3,
        vsync_cfg=index % 3,
        pwm_freq=pwm_hz // base - 1,
        cali_time_step=int(pwm_hz <= 500),
    )


def _pick(key: str, wanted: float, possible: range, unit: str, tolerance: float = 0) -> int:
    if type(wanted) is int and wanted in possible:  # far quicker than the search
        return wanted
    return possible[nearest(key, wanted, possible, unit, tolerance)]


def _scan_duty(cfg: Table, plan: Table) -> None:
    key, values = "drive.scan_duty_percent", plan.values
    values["scan_duty"] = (_pick(key, cfg[key], range(20, 101, 4), "%") - 20) // 4
    values["dim_mode"] = int(cfg["drive.mode"] == "scan")
    plan.scan_duty_percent = 100 * scan_share(values.__getitem__)


def _luminance(cfg: Table, plan: Table) -> None:
    fit = cfg["drive.luminance_fit"]
    plan.values.update(lum_trk_en=0, lu_c1=1461, lu_c0=57)
    if fit:
        plan.values.update(_extra().luminance(fit))


def _currents(cfg: Table, plan: Table) -> None:
    chip, values, group = plan.map, plan.values, cfg["drive.channel_group"]
    first, step = chip.CURRENT
    adaptive = cfg["drive.adaptive_percent"]
    values.update(
        apt_sw_en=int(adaptive > 0),
        apt_sw_cfg=ADAPTIVE_PERCENT.index(adaptive) if adaptive else 0,
        iset_2ma_en=0,
    )
    found = []
    for key, name, (low, high) in (
        ("drive.current_ma", "iset", chip.LOCAL_MA),
        ("drive.scan_current_ma", "siset", chip.SCAN_MA),
    ):
        wanted = cfg[key] or cfg["drive.current_ma"]
        if "limits.max_current_ma" in cfg:
            within_limit(cfg, key, wanted)
        found.append(_pick(key, wanted, range(low * group, high * group + 1, step * group), "mA"))
        values[name] = (found[-1] // group - first) // step
    # Where the rates are wrong, still judge the peaks: as if lit for the least time.
    judged = {"pwm_freq": 19}
    judged.update(values)
    judged["dim_mode"] = 1
    too_much = excess(cfg, chip, lambda name: judged.get(name, 0))
    if too_much:
        raise Refusal(*too_much)
    plan.current_ma = found[values["dim_mode"]]
    plan.peak_ma = plan.current_ma * (100 + adaptive) / 100
    if chip.SISET_IN_3D and values["tv_mode"] == GAME_MODE and not values["dim_mode"]:
        values["siset"] = values["iset"]  # right whichever of the two the chip then uses


def _delays(cfg: Table, plan: Table) -> None:
    """Check both modes' delays, and plan those of the mode in use."""
    chip = plan.map
    unit_us = (cfg.get("drive.delay_clocks") or chip.DELAY_CLOCKS) / _CLOCK_MHZ
    most_td0, most = chip.LONGEST_DELAYS
    # A delay must end within its frame, even on a chip whose clock runs slow.
    slow = _SLOW_CLOCK if cfg["drive.clock"] in ("internal", "pll") else 1
    counts = int(1e6 / cfg["vsync.hz"] / unit_us / slow + 0.1)  # the same in any precision
    plan.longest_delay = min(most, counts - 1)
    for mode, prefix in (("local", "drive."), ("scan", "drive.scan_")):
        key = "drive.td0_us" if mode == "local" or cfg["drive.tsd0_us"] is None else "drive.tsd0_us"
        td0 = round(cfg[key] / unit_us)
        if td0 > most_td0:
            raise Refusal(
                key,
                "the chip cannot do %g us; the nearest is %d us" % (cfg[key], most_td0 * unit_us),
            )
        in_use = mode == cfg["drive.mode"]
        delays = [td0]
        if cfg[prefix + "delays_us"] or cfg[prefix + "spread_us"] or (in_use and mode == "scan"):
            delays = _extra().delays(cfg, plan, prefix, key, unit_us)
        if in_use:
            plan.delays = array("H", delays)
            plan.values["td0"] = td0
            plan.td0_us = round(td0 * unit_us, 1)
            plan.delay_key = key
            plan.delay_us = _start_us(cfg, cfg[key], td0 * unit_us * slow)


def _start_us(cfg: Table, wanted_us: float, latest_us: float) -> int:
    """When the burst starts: after the latest that td0 can fall."""
    guard_us = cfg["drive.guard_us"]
    if guard_us is None:
        return ceil(latest_us) + 20
    if wanted_us + guard_us < latest_us:
        raise Refusal(
            "drive.guard_us",
            "%g us is too short, because the chip's td0 can fall as late as %.1f us; "
            "the nearest is %d us" % (guard_us, latest_us, ceil(latest_us - wanted_us)),
        )
    return int(ceil(wanted_us + guard_us))


def _temperature(cfg: Table, plan: Table) -> None:
    key, factors = "drive.temperature_factor", plan.map.TEMPERATURE_FACTORS
    factor = cfg[key]
    plan.values.update(
        temp_trk_en=int(factor is not None),
        led_temp_comp=nearest(key, factor, factors, "times", 0.005) if factor else factors.index(1),
    )


def _calibration(cfg: Table, plan: Table) -> None:
    values, percent = plan.values, cfg["drive.calibration_percent"]
    bypass = plan.restart = not cfg["drive.calibrate"]  # it happens only at start-up
    values["cali_cfg"] = int(bypass)
    # Calibration lights the LEDs with the brightness registers (§9.2). Without it, their reset
    # value would show until the first frame.
    plan.first_code = 0 if bypass else percent and round(percent / 100 * (1 << plan.map.BITS))
    for key, name in (("drive.vdac_local", "vdac_ld"), ("drive.vdac_scan", "vdac_sc")):
        if bypass and cfg[key] is None:
            raise Refusal(
                key, "missing; with calibrate = false give vdac_local and vdac_scan, 0 to 255"
            )
        # A load bit that stays set freezes the VDAC, but Fig. 9.7 has it adjust after a bypass.
        frozen = cfg[key] is not None and not (bypass and cfg["drive.adaptive_on_the_fly"])
        values[name], values["ld_" + name] = cfg[key] or 0, int(frozen)


def _on_the_fly(cfg: Table, plan: Table) -> None:
    wanted = plan.values["otf_apt_en"] = int(cfg["drive.adaptive_on_the_fly"])
    if wanted and not cfg["drive.adaptive_percent"]:
        raise Refusal("drive.adaptive_on_the_fly", "needs drive.adaptive_percent above 0")


def _fields(cfg: Table, plan: Table) -> None:
    """The plain choices. Then keep the values that this chip has a field for."""
    chip, values = plan.map, plan.values  # the plan must not keep the map on the heap
    plan.map = None
    moved = plan.moved = cfg["drive.fields"] and _extra().moved(chip, cfg["drive.fields"])
    known = set(chip.FIELDS)
    known.update(moved or ())
    if cfg["drive.vdac_reverse"] and "vdac_rvs_en" not in known:
        raise Refusal(
            "drive.vdac_reverse",
            "the datasheet gives vdac_rvs_en no position; give one in drive.fields",
        )
    clock = _CLOCKS.index(cfg["drive.clock"])
    values.update(
        pwm_mdl_cfg=_MODULATIONS.index(cfg["drive.modulation"]),
        cg_cfg=cfg["drive.channel_group"] - 1,
        bg_cfg=2 - cfg.get("drive.boost_groups", 2),
        clk_sel=clock,
        ext_clk_en=clock,
        vled_short=int(cfg["drive.short_v"] == 5.5),
        auto_rcv_en=int(cfg["drive.auto_recover"]),
        vdac_rvs_en=int(cfg["drive.vdac_reverse"]),
        mis_vsync_sd_en=int(cfg["vsync.on_loss"] == "dark"),
    )
    plan.values = {name: values[name] for name in values if name in known}


_ALL = (
    _bus,
    _rates,
    _scan_duty,
    _luminance,
    _temperature,
    _currents,
    _delays,
    _calibration,
    _on_the_fly,
    _fields,
)

RULES = tuple((rule, "drive. vsync. zones.") for rule in (channels,) + _ALL)
