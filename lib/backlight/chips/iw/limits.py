"""The currents that an image of an iW chip's settings can drive (§12.2, §14)."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.chips.iw.fields import Fields, Image

TRANSIENT = True

BASE_HZ = (120, 100, 96)  # by tv_mode
GAME_MODE = 2
ADAPTIVE_PERCENT = (24, 48, 60, 60)  # by apt_sw_cfg
ADAPTIVE_FIELDS = ("apt_sw_en", "otf_apt_en", "lum_trk_en")  # all that the iW7032 has in 0x0a0


def currents(fields: Fields, image: Image) -> list[int]:
    """A channel's set current in mA: in local dimming, and when scanning."""
    first, step = fields.chip.CURRENT
    step <<= fields.get(image, "iset_2ma_en")
    return [first + step * fields.get(image, name) for name in ("iset", "siset")]


def boost(fields: Fields, image: Image, guessed: bool = False) -> int:
    """The percentage that adaptive switching can add.

    With a guessed map, any bit that is set in 0x0a0 may be apt_sw_en, at the widest range.
    """
    if guessed:
        return 60 if any(fields.get(image, name) for name in ADAPTIVE_FIELDS) else 0
    return ADAPTIVE_PERCENT[fields.get(image, "apt_sw_cfg")] * fields.get(image, "apt_sw_en")


def basis(fields: Fields, image: Image) -> list[int | None]:
    """What calibration finds the IDACs and the supply's voltages for (§9.2). The last two are the
    currents, each None if its VDAC is fixed or follows by itself (§9.4)."""
    found: list[int | None] = [boost(fields, image), boost(fields, image, fields.guessed)]
    found += [fields.get(image, "cali_cfg"), fields.get(image, "iset_2ma_en")]
    found.append(found[0] and fields.get(image, "idac_hf_en"))  # the size of an IDAC's step
    follows = found[0] and not fields.guessed and fields.get(image, "otf_apt_en")
    for name, current in zip(("ld_vdac_ld", "ld_vdac_sc"), currents(fields, image)):
        found.append(None if follows or fields.get(image, name) else current)
    return found


def scan_share(fields: Fields, image: Image) -> float:
    """The share of a frame that is lit when scanning: a whole number of PWM periods."""
    periods = (fields.get(image, "pwm_freq") + 1) / (1 << fields.get(image, "vsync_cfg"))
    percent = min(100, 20 + 4 * fields.get(image, "scan_duty"))
    return min(1, max(1, int(percent / 100 * periods + 0.5001)) / periods)


def _on_time(fields: Fields, image: Image, guessed: bool, set_ma: float, peak_ma: float) -> float:
    """The duty of a full level, on a channel that adaptive switching has raised to its peak."""
    # It shrinks by the gain in current (Eq. 9.2), or by the smaller gain in light (Eq. 9.3).
    duty = set_ma / peak_ma
    if guessed or fields.get(image, "lum_trk_en"):
        slope, offset = fields.get(image, "lu_c1") / 1024, fields.get(image, "lu_c0")
        duty = (slope * set_ma + offset) / (slope * peak_ma + offset) if slope else 1
    if fields.get(image, "temp_trk_en"):  # a factor below 1 gives some of that time back (§12.2)
        duty /= min(1, fields.chip.TEMPERATURE_FACTORS[fields.get(image, "led_temp_comp")])
    return min(1, duty)


def excess(
    fields: Fields, image: Image, guessed: bool = False, percent: int = 0
) -> tuple[str, str] | None:
    """Return the key at fault and why, if this image can pass a limit.

    Both currents count in either mode, because calibration uses both. `guessed` takes the worst
    of the places that the fields may have; `percent` is a boost that the chip is known to give.
    """
    cfg, chip = fields.cfg, fields.chip
    percent = percent or boost(fields, image, guessed)
    why = " with adaptive switching's %d %%" % percent if percent else ""
    # A misplaced pwm_freq or vsync_cfg can round any scan up to the whole frame.
    always_on = guessed or (
        chip.SISET_IN_3D
        and fields.get(image, "tv_mode") == GAME_MODE
        and not fields.get(image, "dim_mode")
    )
    for scanning, set_ma in enumerate(currents(fields, image)):
        key = "drive.scan_current_ma" if scanning else "drive.current_ma"
        peak_ma = set_ma * (100 + percent) / 100
        string_ma, limit_ma = peak_ma * cfg["drive.channel_group"], cfg["limits.max_current_ma"]
        if string_ma > limit_ma + 1e-3:
            return key, "%g mA%s is over limits.max_current_ma, %g mA" % (string_ma, why, limit_ma)
        share = scan_share(fields, image) if scanning and not always_on else 1
        duty = _on_time(fields, image, guessed, set_ma, peak_ma) if peak_ma > set_ma else 1
        for what, value, most in (
            ("", set_ma, (chip.SCAN_MA if scanning else chip.LOCAL_MA)[1]),
            (why, peak_ma, chip.PEAK_MA[scanning]),
            (None, share * peak_ma * duty, chip.AVERAGE_MA),
        ):
            if value > most + 1e-3:
                if what is None:
                    what = " on average, lit for %.0f %% of the frame," % (100 * share)
                message = "%.4g mA a channel%s is over the chip's limit of %d mA"
                return key, message % (value, what, most)
    return None
