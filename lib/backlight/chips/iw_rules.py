"""The iW chips' board keys, and the register values that they mean."""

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
)
from backlight.board.zones import spread
from backlight.bus import Wires
from backlight.chips.iw_bus import LONGEST, bursts, transfer
from backlight.chips.iw_limits import BASE_HZ, excess, scan_share
from backlight.errors import hint
from backlight.loader import load

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.kinds import Key

    Table = dict[str, Any]

CLOCK_MHZ = 2.4576
SLOW_CLOCK = CLOCK_MHZ / 2.33  # the internal oscillator at its slowest (§7)

FIXED = (
    "drive.channel_group",
    "drive.boost_groups",
    "drive.clock",
    "drive.vdac_reverse",
    "drive.fields",
    "drive.delay_clocks",
)

_CLOCKS = ("internal", "external", "crystal", "pll")
_MODULATIONS = ("head", "tail", "centre")


def channels(cfg: Table, plan: Table) -> None:
    plan["channels"], plan["group"] = (
        load("chips." + cfg["chip"]).CHANNELS,
        cfg["drive.channel_group"],
    )


def keys(chip: str) -> dict[str, Key]:
    delay = number(0, 13_300)
    found = {
        "pins.cs": many(pin(), 1, 8, REQUIRED),
        "pins.en": pin(REQUIRED),
        "drive.td0_us": number(0, 13_300, 300),
        "drive.tsd0_us": delay,
        "drive.guard_us": number(0, 10_000),
        "drive.delays_us": many(delay, 1, 256),
        "drive.scan_delays_us": many(delay, 1, 256),
        "drive.spread_us": number(0, 13_300, 0),
        "drive.scan_spread_us": delay,
        "drive.modulation": choice(_MODULATIONS, "head"),
        "drive.adaptive_percent": choice((0, 24, 48, 60), 0),
        "drive.adaptive_on_the_fly": flag(),
        "drive.channel_group": choice((1, 2), 1),
        "drive.luminance_fit": many(number(0, 2000), 4, 4),
        "drive.temperature_factor": number(0.5, 1.5),
        "drive.clock": choice(_CLOCKS if chip == "iw7023" else _CLOCKS[:2], "internal"),
        "drive.calibrate": flag(True),
        "drive.vdac_local": integer(0, 255),
        "drive.vdac_scan": integer(0, 255),
        "drive.vdac_reverse": flag(),
        "drive.short_v": choice((8, 5.5), 8),
        "drive.auto_recover": flag(True),
        "drive.fields": table({}),
        "drive.delay_clocks": integer(1, 64),
    }
    if chip == "iw7023":
        found["pins.fault"] = pin()
    else:
        found["drive.boost_groups"] = choice((1, 2), 2)
    return found


def _fields(cfg: Table, plan: Table) -> None:
    chip = plan["map"] = load("chips." + cfg["chip"])
    plan["driver"] = "iw"
    plan["values"] = {}
    fields = chip.FIELDS
    if cfg["drive.fields"]:
        fields = dict(fields)
        for name, place in cfg["drive.fields"].items():
            key = "drive.fields.%s" % name
            if name not in fields and name != "vdac_rvs_en":
                raise Refusal(key, "unknown field" + hint(name, fields))
            fields[name] = _moved(key, chip, fields.get(name, (0x0A0, 0, 1)), place)
        taken: dict[int, str] = {}
        for name, place in fields.items():
            for at in range(0, len(place), 3):
                for bit in range(place[at + 1], place[at + 1] + place[at + 2]):
                    other = taken.setdefault(place[at] * 16 + bit, name)
                    if other != name:
                        raise Refusal(
                            "drive.fields",
                            "%s and %s overlap; move both" % tuple(sorted((name, other))),
                        )
    plan["fields"] = fields


def _moved(key: str, chip: Any, old: tuple[int, ...], place: Any) -> tuple[int, ...]:
    new = many(integer(0, 0x3FF), len(old), len(old))[0](place)
    blocks = [
        each
        for each in chip.OTHER + chip.ONE_TIME + ((0x050, 4),) + chip.LISTED
        if 0 <= old[0] - each[0] < each[1]
    ]
    first, words = blocks[0]
    for at in range(0, len(old), 3):
        if (
            not new
            or new[at + 2] != old[at + 2]
            or new[at + 1] + new[at + 2] > chip.WORD
            or not (new[at] == old[at] or 0 <= new[at] - first < words)
        ):
            raise Refusal(
                key,
                "give [address, lowest bit, width] like %s, with the same width, inside 0x%03x to 0x%03x"
                % (list(old), first, first + words - 1),
            )
    return tuple(new)


def _bus(cfg: Table, plan: Table) -> None:
    chip, count = plan["map"], cfg["count"]
    if len(cfg["pins.cs"]) != count:
        raise Refusal(
            "pins.cs",
            "has %d selects; give one for each of the %d chips in count"
            % (len(cfg["pins.cs"]), count),
        )
    by_bytes = plan["by_bytes"] = cfg["port"] == "spi" and chip.WORD % 8 != 0
    plan["wires"] = Wires(cfg["pins.cs"], (1 << count) - 1, 16e6, 30)  # §13.3
    frame = bursts(0, 1 + chip.CHANNELS, by_bytes)
    plan["frame"] = [
        step
        for each in range(count)
        for _, words, _ in frame
        for step in transfer(chip, count, each, words)
    ]
    plan["traffic"] = [
        step
        for _, words, _ in bursts(0, LONGEST, by_bytes)
        for step in transfer(chip, count, 0, words)
    ]


def _rates(cfg: Table, plan: Table) -> None:
    rates = [base << times for base in BASE_HZ for times in range(3)]
    hz = cfg["vsync.hz"]
    index = nearest("vsync.hz", hz, rates, "Hz", hz / 100)  # so 119.88 Hz counts as 120
    base = BASE_HZ[index // 3]
    possible = range(rates[index], 2401, base)
    wanted = cfg["drive.pwm_hz"] or 4 * base
    pwm_hz = plan["pwm_hz"] = possible[
        nearest("drive.pwm_hz", wanted, possible, "Hz", wanted / 400)
    ]
    plan["values"].update(
        tv_mode=index // 3,
        vsync_cfg=index % 3,
        pwm_freq=pwm_hz // base - 1,
        cali_time_step=int(pwm_hz <= 500),
    )


def _scan_duty(cfg: Table, plan: Table) -> None:
    plan["values"]["scan_duty"] = nearest(
        "drive.scan_duty_percent", cfg["drive.scan_duty_percent"], range(20, 101, 4), "%"
    )
    plan["values"]["dim_mode"] = int(cfg["drive.mode"] == "scan")
    plan["scan_duty_percent"] = 100 * scan_share(plan["values"].get) if "pwm_hz" in plan else None


def _currents(cfg: Table, plan: Table) -> None:
    chip, values, group = plan["map"], plan["values"], cfg["drive.channel_group"]
    first, step = chip.CURRENT
    adaptive = cfg["drive.adaptive_percent"]
    values.update(
        apt_sw_en=int(adaptive > 0),
        apt_sw_cfg=max(0, (0, 24, 48, 60).index(adaptive) - 1),
        iset_2ma_en=0,
    )
    for key, name, (low, high) in (
        ("drive.current_ma", "iset", chip.LOCAL_MA),
        ("drive.scan_current_ma", "siset", chip.SCAN_MA),
    ):
        possible = range(low * group, high * group + 1, step * group)
        string_ma = possible[nearest(key, cfg[key] or cfg["drive.current_ma"], possible, "mA")]
        values[name] = (string_ma // group - first) // step
    plan["current_ma"] = (
        first + step * values["siset" if cfg["drive.mode"] == "scan" else "iset"]
    ) * group
    # Where the rates are wrong, still judge the peaks.
    too_much = excess(cfg, chip, lambda name: values.get(name, 19 if name == "pwm_freq" else 0))
    if too_much:
        raise Refusal(*too_much)


def _delays(cfg: Table, plan: Table) -> None:
    """Check both modes' delays, and plan those of the mode in use."""
    chip = plan["map"]
    unit_us = (cfg["drive.delay_clocks"] or chip.DELAY_CLOCKS) / CLOCK_MHZ
    period_us = 1e6 / cfg["vsync.hz"]
    for mode in ("local", "scan"):
        prefix = "drive.scan_" if mode == "scan" else "drive."
        key = (
            "drive.tsd0_us"
            if mode == "scan" and cfg["drive.tsd0_us"] is not None
            else "drive.td0_us"
        )
        td0 = round(cfg[key] / unit_us)
        most = (
            1 << sum(plan["fields"]["td0"][at] for at in range(2, len(plan["fields"]["td0"]), 3))
        ) - 1
        if td0 > most:
            raise Refusal(
                key, "the chip cannot do %g us; the nearest is %d us" % (cfg[key], most * unit_us)
            )
        if (
            mode != cfg["drive.mode"]
            and cfg[prefix + "delays_us"] is None
            and not cfg[prefix + "spread_us"]
        ):
            continue
        span_us = cfg[prefix + "spread_us"]
        if span_us is None:  # a scan follows the picture down the whole frame
            span_us = max(0, period_us - cfg[key])
        delays = spread(cfg, plan, prefix + "delays_us", cfg[key], span_us)
        longest = chip.numbered("td_dg", 0)
        most = (1 << sum(longest[at] for at in range(2, len(longest), 3))) - 1
        if max(delays) > cfg[key] and max(delays) >= min(period_us, most * unit_us):
            raise Refusal(
                prefix + ("delays_us" if cfg[prefix + "delays_us"] else "spread_us"),
                "a delay of %d us is too long; the frame and the register allow %d us"
                % (max(delays), min(period_us, most * unit_us)),
            )
        if min(delays) < cfg[key]:
            raise Refusal(
                prefix + "delays_us", "%g us is before %s, %g us" % (min(delays), key, cfg[key])
            )
        if mode == cfg["drive.mode"]:
            codes = {each: round(each / unit_us) for each in set(delays)}
            plan["delays"] = array("H", [codes[each] for each in delays])
            plan["values"]["td0"] = td0
            plan["delay_key"] = key
            plan["delay_us"] = _start_us(cfg, cfg[key], td0 * unit_us)


def _start_us(cfg: Table, wanted_us: float, td0_us: float) -> int:
    """When the burst starts: after td0, even on a chip whose oscillator runs slow."""
    latest_us = td0_us * (SLOW_CLOCK if cfg["drive.clock"] == "internal" else 1)
    guard_us = cfg["drive.guard_us"]
    if guard_us is None:
        return ceil(latest_us) + 20
    if wanted_us + guard_us < latest_us:
        raise Refusal(
            "drive.guard_us",
            "%g us is too short, because the chip's td0 can fall as late as %.1f us; the nearest is %d us"
            % (guard_us, latest_us, ceil(latest_us - wanted_us)),
        )
    return int(ceil(wanted_us + guard_us))


def _compensation(cfg: Table, plan: Table) -> None:
    values = plan["values"]
    factors = plan["map"].TEMPERATURE_FACTORS
    factor = cfg["drive.temperature_factor"]
    values["temp_trk_en"] = int(factor is not None)
    values["led_temp_comp"] = nearest(
        "drive.temperature_factor", factor or 1, factors, "times", 0.005
    )
    fit = cfg["drive.luminance_fit"]
    values.update(lum_trk_en=int(fit is not None), lu_c1=1461, lu_c0=57)
    if fit:
        current1, light1, current2, light2 = fit
        slope = (
            (light2 - light1) / (current2 - current1) if current1 != current2 else 0
        )  # Eq. 9.4 has this reversed
        values.update(lu_c1=round(slope * 1024), lu_c0=round(light2 - slope * current2))
        if not (0 < values["lu_c1"] < 4096 and 0 <= values["lu_c0"] < 1024):
            raise Refusal(
                "drive.luminance_fit",
                "these points give lu_c1 = %d and lu_c0 = %d; the chip takes 1 to 4095 and 0 to 1023"
                % (values["lu_c1"], values["lu_c0"]),
            )


def _options(cfg: Table, plan: Table) -> None:
    values, fields = plan["values"], plan["fields"]
    bypass = not cfg["drive.calibrate"]
    for key, name in (("drive.vdac_local", "vdac_ld"), ("drive.vdac_scan", "vdac_sc")):
        if bypass and cfg[key] is None:
            raise Refusal(
                key, "missing; with calibrate = false give vdac_local and vdac_scan, 0 to 255"
            )
        values[name], values["ld_" + name] = cfg[key] or 0, int(cfg[key] is not None)
    if cfg["drive.vdac_reverse"] and "vdac_rvs_en" not in fields:
        raise Refusal(
            "drive.vdac_reverse",
            "the datasheet gives vdac_rvs_en no position; give one in drive.fields",
        )
    if cfg["drive.adaptive_on_the_fly"] and not cfg["drive.adaptive_percent"]:
        raise Refusal("drive.adaptive_on_the_fly", "needs drive.adaptive_percent above 0")
    clock = _CLOCKS.index(cfg["drive.clock"])
    values.update(
        cali_cfg=int(bypass),
        otf_apt_en=int(cfg["drive.adaptive_on_the_fly"]),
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
    plan["values"] = {name: value for name, value in values.items() if name in fields}
    plan["restart"] = bypass  # calibration happens only at start-up


RULES = (_fields, _bus, _rates, _scan_duty, _currents, _delays, _compensation, _options)
