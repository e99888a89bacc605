"""The currents that a set of iW register values can drive (§12.2, §14)."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

BASE_HZ = (120, 100, 96)  # by tv_mode
GAME_MODE = 2
ADAPTIVE_PERCENT = (24, 48, 60, 60)  # by apt_sw_cfg


def scan_share(get: Callable[[str], int]) -> float:
    """The share of a frame that is lit when scanning: a whole number of PWM periods."""
    periods = (get("pwm_freq") + 1) / (1 << get("vsync_cfg"))
    return min(
        1, max(1, int(min(100, 20 + 4 * get("scan_duty")) / 100 * periods + 0.5001)) / periods
    )


def _on_time(chip: Any, get: Callable[[str], int], set_ma: float, peak_ma: float) -> float:
    """The duty of a full level, on a channel that adaptive switching has raised to its peak."""
    # It shrinks by the gain in current (Eq. 9.2), or by the smaller gain in light (Eq. 9.3).
    slope, offset = (get("lu_c1") / 1024, get("lu_c0")) if get("lum_trk_en") else (1, 0)
    peak_light = slope * peak_ma + offset
    duty = (slope * set_ma + offset) / peak_light if peak_light else 1
    if get("temp_trk_en"):  # a factor below 1 gives some of that time back (§12.2)
        duty /= min(1, chip.TEMPERATURE_FACTORS[get("led_temp_comp")])
    return min(1, duty)


def excess(cfg: dict[str, Any], chip: Any, get: Callable[[str], int]) -> tuple[str, str] | None:
    """Return the key at fault and why, if these values can pass a limit.

    Both currents count in either mode, because calibration uses both.
    """
    step = chip.CURRENT[1] * (2 if "iset_2ma_en" in chip.FIELDS and get("iset_2ma_en") else 1)
    boost = ADAPTIVE_PERCENT[get("apt_sw_cfg")] if get("apt_sw_en") else 0
    why = " with adaptive switching's %d %%" % boost if boost else ""
    always_on = chip.SISET_IN_3D and get("tv_mode") == GAME_MODE and not get("dim_mode")
    for key, name, most_ma, most_peak_ma, share in (
        ("drive.current_ma", "iset", chip.LOCAL_MA[1], chip.PEAK_MA[0], 1),
        (
            "drive.scan_current_ma",
            "siset",
            chip.SCAN_MA[1],
            chip.PEAK_MA[1],
            1 if always_on else scan_share(get),
        ),
    ):
        set_ma = chip.CURRENT[0] + step * get(name)
        peak_ma = set_ma * (100 + boost) / 100
        string_ma, limit_ma = peak_ma * cfg["drive.channel_group"], cfg["limits.max_current_ma"]
        average_ma = share * peak_ma * (_on_time(chip, get, set_ma, peak_ma) if boost else 1)
        if string_ma > limit_ma + 1e-3:
            return key, "%g mA%s is over limits.max_current_ma, %g mA" % (string_ma, why, limit_ma)
        for what, value_ma, most in (
            ("", set_ma, most_ma),
            (why, peak_ma, most_peak_ma),
            (
                " on average, lit for %.0f %% of the frame," % (100 * share),
                average_ma,
                chip.AVERAGE_MA,
            ),
        ):
            if value_ma > most + 1e-3:
                return key, "%.4g mA a channel%s is over the chip's limit of %d mA" % (
                    value_ma,
                    what,
                    most,
                )
    return None
