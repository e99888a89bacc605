"""The iW chips' board keys, and the register values that they mean.

Each rule for a group of keys puts its fields into `plan.asked`. `_images` holds the whole to the
limits, and makes of it what the chips are sent.
"""

from math import ceil

from backlight.board.kinds import (
    REQUIRED,
    Refusal,
    choice,
    flag,
    integer,
    many,
    nearest,
    number,
    pin,
    table,
    within_limit,
)
from backlight.board.plan import ZONE_MAP
from backlight.chips.iw import limits
from backlight.chips.iw.fields import Fields
from backlight.chips.iw.registers import CHIPS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.kinds import Key
    from backlight.board.plan import Rule, Settings
    from backlight.chips.iw.fields import Image
    from backlight.chips.iw.plan import IwPlan

TRANSIENT = True

FIXED = (
    "drive.channel_group",
    "drive.boost_groups",
    "drive.clock",
    "drive.vdac_reverse",
    "drive.fields",
    "drive.reset_values",
    "drive.map_confirmed",
    "drive.check_idacs",
    "drive.delay_clocks",
    "drive.first_index",
)

_CLOCKS = ("internal", "external", "crystal", "pll")
_MODULATIONS = ("head", "tail", "centre")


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
        # Guesses. The others are in registers.py.
        "drive.fields": table(),
        "drive.reset_values": table(),
        "drive.first_index": integer(0, 1, 0),  # led_open_idx or led_short_idx, for channel 0
        "drive.reset_ms": integer(1, 5000, 10),  # EN stays low this long
        "drive.init_ms": integer(10, 5000, 200),
        "drive.calibration_ms": integer(100, 60_000, 8000),  # three times §9.2's longest
        "drive.calibration_wait_ms": integer(1, 60_000),  # with no read-back
    }
    if chip == "iw7023":
        found["pins.fault"] = pin()
    else:
        found["drive.boost_groups"] = choice((1, 2), 2)
        found["drive.delay_clocks"] = integer(1, 64)
        found["drive.map_confirmed"] = flag()
        found["drive.check_idacs"] = flag(True)
    return found


def channels(cfg: Settings, plan: IwPlan) -> None:
    chip = CHIPS[cfg["chip"]]
    plan.channels, plan.word = chip.CHANNELS, (chip.BITS, chip.WORD, chip.HEAD)
    plan.command, plan.blocks = chip.COMMAND, ((0, 1), chip.ONE_TIME) + chip.USER_MODE
    plan.moved = None
    plan.group = cfg["drive.channel_group"]


def _ask(cfg: Settings, plan: IwPlan, values: dict[str, int]) -> None:
    plan.asked = Fields(cfg, plan).put(plan.asked, values)


def _map(cfg: Settings, plan: IwPlan) -> None:
    """The register map, and the fields that only the board file sets."""
    chip = CHIPS[cfg["chip"]]
    if cfg["drive.fields"] or cfg["drive.reset_values"]:
        from backlight.chips.iw import overrides

        plan.moved = overrides.moved(chip, cfg["drive.fields"] or {})
        overrides.reset_values(chip, cfg["drive.reset_values"] or {})
    fields = Fields(cfg, plan)
    blank = fields.blank()
    named = fields.put(blank, {name: -1 for name in fields.places})
    plan.named = fields.delayed(named, chip.LONGEST_DELAYS[1:])
    plan.current_bits = []
    for name in ("iset", "siset"):
        address, low, width = fields.places[name]
        plan.current_bits.append((fields.slot(address), (1 << width) - 1 << low))
    clock = _CLOCKS.index(cfg["drive.clock"])
    values = {
        "pwm_bnk_cfg": 1,  # the defaults of §12.2
        "fault_dglch_cfg": 1,
        "pwm_freq": 19,  # should the rates be refused, no scan is then rounded up and refused too
        "cg_cfg": cfg["drive.channel_group"] - 1,
        "bg_cfg": 2 - cfg.get("drive.boost_groups", 2),
        "clk_sel": clock,
        "ext_clk_en": clock,
        "vdac_rvs_en": cfg["drive.vdac_reverse"],
    }
    plan.asked = fields.put(blank, values)
    if cfg["drive.vdac_reverse"] and "vdac_rvs_en" not in fields.places:
        raise Refusal(
            "drive.vdac_reverse",
            "the datasheet gives vdac_rvs_en no position; give one in drive.fields",
        )


def _bus(cfg: Settings, plan: IwPlan) -> None:
    from backlight.chips.iw import timing

    timing.bus(cfg, plan)


def _delays(cfg: Settings, plan: IwPlan) -> None:
    from backlight.chips.iw import timing

    timing.delays(cfg, plan)


def _pick(key: str, wanted: float, possible: range, unit: str, tolerance: float = 0) -> int:
    if type(wanted) is int and wanted in possible:  # far quicker than the search
        return wanted
    return possible[nearest(key, wanted, possible, unit, tolerance)]


def _rates(cfg: Settings, plan: IwPlan) -> None:
    rates = [base << times for base in limits.BASE_HZ for times in range(3)]
    hz = cfg["vsync.hz"]
    index = nearest("vsync.hz", hz, rates, "Hz", hz / 100)  # so 119.88 Hz counts as 120
    base = limits.BASE_HZ[index // 3]
    wanted = cfg["drive.pwm_hz"] or 4 * base
    pwm_hz = _pick("drive.pwm_hz", wanted, range(rates[index], 2401, base), "Hz", wanted / 400)
    values = {
        "tv_mode": index // 3,
        "vsync_cfg": index % 3,
        "pwm_freq": pwm_hz // base - 1,
        "cali_time_step": pwm_hz <= 500,
    }
    _ask(cfg, plan, values)


def _scan(cfg: Settings, plan: IwPlan) -> None:
    key = "drive.scan_duty_percent"
    percent = _pick(key, cfg[key], range(20, 101, 4), "%")
    _ask(cfg, plan, {"scan_duty": (percent - 20) // 4, "dim_mode": cfg["drive.mode"] == "scan"})


def _currents(cfg: Settings, plan: IwPlan) -> None:
    chip, group = CHIPS[cfg["chip"]], cfg["drive.channel_group"]
    first, step = chip.CURRENT
    values = {}
    for key, name, (low, high) in (
        ("drive.current_ma", "iset", chip.LOCAL_MA),
        ("drive.scan_current_ma", "siset", chip.SCAN_MA),
    ):
        wanted = cfg[key] or cfg["drive.current_ma"]
        if "limits.max_current_ma" in cfg:
            within_limit(cfg, key, wanted)
        wanted = _pick(key, wanted, range(low * group, high * group + 1, step * group), "mA")
        values[name] = (wanted // group - first) // step
    _ask(cfg, plan, values)


def _adaptive(cfg: Settings, plan: IwPlan) -> None:
    percent, wanted = cfg["drive.adaptive_percent"], cfg["drive.adaptive_on_the_fly"]
    if wanted and not percent:
        raise Refusal("drive.adaptive_on_the_fly", "needs drive.adaptive_percent above 0")
    index = limits.ADAPTIVE_PERCENT.index(percent or 24)
    _ask(cfg, plan, {"apt_sw_en": percent > 0, "apt_sw_cfg": index, "otf_apt_en": wanted})


def _luminance(cfg: Settings, plan: IwPlan) -> None:
    """The line through two points of the LED's curve (§9.1). Eq. 9.4 has I1 and I2 reversed."""
    key = "drive.luminance_fit"
    points, c1, c0 = cfg[key], 1461, 57
    if points:
        if points[0] == points[2]:
            raise Refusal(key, "give [I1, Lu1, I2, Lu2] with two different currents")
        slope = (points[3] - points[1]) / (points[2] - points[0])
        c1, c0 = round(slope * 1024), round(points[3] - slope * points[2])
        if not (0 < c1 < 4096 and 0 <= c0 < 1024):
            message = (
                "these points give lu_c1 = %d and lu_c0 = %d; the chip takes 1 to 4095 and 0 to "
                "1023"
            )
            raise Refusal(key, message % (c1, c0))
    _ask(cfg, plan, {"lum_trk_en": bool(points), "lu_c1": c1, "lu_c0": c0})


def _temperature(cfg: Settings, plan: IwPlan) -> None:
    key = "drive.temperature_factor"
    index = nearest(key, cfg[key] or 1, CHIPS[cfg["chip"]].TEMPERATURE_FACTORS, "times", 0.005)
    _ask(cfg, plan, {"temp_trk_en": cfg[key] is not None, "led_temp_comp": index})


def _calibration(cfg: Settings, plan: IwPlan) -> None:
    bypass = not cfg["drive.calibrate"]
    values: dict[str, int] = {"cali_cfg": bypass}
    for key, name in (("drive.vdac_local", "vdac_ld"), ("drive.vdac_scan", "vdac_sc")):
        if bypass and cfg[key] is None:
            raise Refusal(
                key, "missing; with calibrate = false give vdac_local and vdac_scan, 0 to 255"
            )
        # A load bit that stays set freezes the VDAC, but Fig. 9.7 has it adjust after a bypass.
        frozen = cfg[key] is not None and not (bypass and cfg["drive.adaptive_on_the_fly"])
        values[name], values["ld_" + name] = cfg[key] or 0, frozen
    _ask(cfg, plan, values)


def _choices(cfg: Settings, plan: IwPlan) -> None:
    values = {
        "pwm_mdl_cfg": _MODULATIONS.index(cfg["drive.modulation"]),
        "vled_short": cfg["drive.short_v"] == 5.5,
        "auto_rcv_en": cfg["drive.auto_recover"],
        "mis_vsync_sd_en": cfg["vsync.on_loss"] == "dark",
    }
    _ask(cfg, plan, values)


def _images(cfg: Settings, plan: IwPlan) -> None:
    fields, scanning = Fields(cfg, plan), cfg["drive.mode"] == "scan"
    chip, image = fields.chip, plan.asked
    why = limits.excess(fields, fields.put(image, {"dim_mode": 1}))
    if why:
        raise Refusal(*why)
    if chip.SISET_IN_3D and fields.get(image, "tv_mode") == limits.GAME_MODE and not scanning:
        image = fields.put(image, {"siset": fields.get(image, "iset")})  # whichever the chip uses
    if fields.guessed:
        image = _hold_off(fields, image)
    plan.delay_key, asked, delays = plan.delays[scanning]
    image, size = fields.put(image, {"td0": asked}), chip.CHANNELS
    images = [fields.delayed(image, delays[at : at + size]) for at in range(0, len(delays), size)]
    plan.writes = {}
    if cfg["drive.registers"]:
        from backlight.chips.iw import overrides

        images = overrides.apply(fields, images)
    plan.images, image = images, images[0]
    plan.mask, plan.basis = fields.mask(image), limits.basis(fields, image)

    plan.current_ma = current = limits.currents(fields, image)[scanning] * plan.group
    plan.peak_ma = current * (100 + limits.boost(fields, image)) / 100
    plan.scan_duty_percent = 100 * limits.scan_share(fields, image)
    hz = limits.BASE_HZ[fields.get(image, "tv_mode")] * (fields.get(image, "pwm_freq") + 1)
    plan.pwm_hz, plan.pwm_bits = hz, chip.BITS if hz <= 480 else 10  # §7
    unit_us, slow = fields.count_us()
    td0 = fields.get(image, "td0")
    plan.td0_us = round(td0 * unit_us, 1)
    wanted_us = cfg[plan.delay_key] if td0 == asked else plan.td0_us
    plan.delay_us = _start_us(cfg, wanted_us, td0 * unit_us * slow)


def _hold_off(fields: Fields, image: Image) -> Image:
    """Go without each feature that would pass a limit if a guessed field were misplaced."""
    plain = {name: 0 for name in limits.ADAPTIVE_FIELDS}
    if fields.get(image, "cali_cfg"):  # the VDACs cannot adjust then
        plain["ld_vdac_ld"] = plain["ld_vdac_sc"] = 1
    why = limits.excess(fields, image, True)
    scan = why and limits.excess(fields, fields.put(image, plain), True)
    if scan:
        image = fields.put(image, {"siset": fields.get(image, "iset")})
        why = limits.excess(fields, image, True)
    if why:
        image = fields.put(image, plain)
    message = (
        "held off, since with a guessed field misplaced %s; check the map as "
        "docs/chips/iw7032.md says, and set drive.map_confirmed = true"
    )
    for key, found in (
        ("drive.scan_current_ma", scan),
        ("drive.adaptive_percent", why),
        ("drive.luminance_fit", why),
    ):
        fields.plan.warn(key, message % found[1] if found and fields.cfg[key] else None)
    return image


def _start_us(cfg: Settings, wanted_us: float, latest_us: float) -> int:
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


_ASKING: tuple[Rule, ...] = (
    (_rates, "vsync.hz drive.pwm_hz"),
    (_scan, "drive.mode drive.scan_duty_percent"),
    (_currents, "drive.current_ma drive.scan_current_ma"),
    (_adaptive, "drive.adaptive_"),
    (_luminance, "drive.luminance_fit"),
    (_temperature, "drive.temperature_factor"),
    (_calibration, "drive.calibrate drive.vdac_ drive.adaptive_on_the_fly"),
    (_choices, "drive.modulation drive.short_v drive.auto_recover vsync.on_loss"),
    (
        _delays,
        "vsync.hz drive.td0_us drive.tsd0_us drive.delays_us drive.spread_us "
        "drive.scan_delays_us drive.scan_spread_us " + ZONE_MAP,
    ),
)

RULES: tuple[Rule, ...] = (
    ((_map, ""), (_bus, "vsync.hz"))
    + _ASKING
    + ((_images, "drive.guard_us " + " ".join(rule[1] for rule in _ASKING)),)
)
