"""The currents that a set of iW register values can drive (§12.2, §14)."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

BASE_HZ = (120, 100, 96)  # by tv_mode
ADAPTIVE_PERCENT = (24, 48, 60, 60)  # by apt_sw_cfg


def scan_share(get: Callable[[str], int]) -> float:
    """The share of a frame that is lit when scanning: a whole number of PWM periods."""
    periods = (get("pwm_freq") + 1) / (1 << get("vsync_cfg"))
    return min(
        1, max(1, int(min(100, 20 + 4 * get("scan_duty")) / 100 * periods + 0.5001)) / periods
    )


def excess(cfg: dict[str, Any], chip: Any, get: Callable[[str], int]) -> tuple[str, str] | None:
    """Return the key at fault and why, if these values can pass a limit.

    Both currents count in either mode, because calibration uses both.
    """
    group = cfg["drive.channel_group"]
    step = chip.CURRENT[1] * (2 if "iset_2ma_en" in chip.FIELDS and get("iset_2ma_en") else 1)
    boost = ADAPTIVE_PERCENT[get("apt_sw_cfg")] if get("apt_sw_en") else 0
    why = " with adaptive switching's %d %%" % boost if boost else ""
    for scanning, key, name, most in (
        (0, "drive.current_ma", "iset", chip.LOCAL_MA[1]),
        (1, "drive.scan_current_ma", "siset", chip.SCAN_MA[1]),
    ):
        set_ma = chip.CURRENT[0] + step * get(name)
        peak_ma = set_ma * (100 + boost) / 100
        if set_ma > most:
            return key, "%d mA a channel is over the chip's limit of %d mA" % (set_ma, most)
        if peak_ma > chip.PEAK_MA[scanning] + 1e-3:
            return key, "%g mA a channel%s is over the chip's peak limit of %d mA" % (
                peak_ma,
                why,
                chip.PEAK_MA[scanning],
            )
        if peak_ma * group > cfg["limits.max_current_ma"] + 1e-3:
            return key, "%g mA%s is over limits.max_current_ma, %g mA" % (
                peak_ma * group,
                why,
                cfg["limits.max_current_ma"],
            )
    average_ma = set_ma * scan_share(get)
    if average_ma > chip.AVERAGE_MA + 1e-3:
        return (
            key,
            "%d mA for %.0f %% of the frame averages %.0f mA, over the chip's limit of %d mA"
            % (set_ma, 100 * scan_share(get), average_ma, chip.AVERAGE_MA),
        )
    return None
