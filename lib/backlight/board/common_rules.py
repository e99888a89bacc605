"""Rules that more than one chip's board has."""

from backlight.board.kinds import Refusal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Table = dict[str, Any]


def current_keys(cfg: Table) -> list[str]:
    """The keys that set a current. That of the mode in use comes last."""
    if cfg["drive.scan_current_ma"] is None:
        return ["drive.current_ma"]
    keys = ["drive.scan_current_ma", "drive.current_ma"]
    if cfg["drive.mode"] == "scan":
        keys.reverse()
    return keys


def plain_delay(cfg: Table, plan: Table) -> None:
    plan["delay_us"], plan["delay_key"] = cfg["drive.delay_us"], "drive.delay_us"


def supply(cfg: Table, plan: Table) -> None:
    """The loop needs a polarity and a range, and is off without them."""
    keys = ("supply.polarity", "supply.min_code", "supply.max_code")
    missing = [key for key in keys if cfg[key] is None]
    if len(missing) == len(keys):
        return
    if missing:
        raise Refusal(missing[0], "missing; the supply loop needs polarity, min_code and max_code")
    low, high, start = cfg["supply.min_code"], cfg["supply.max_code"], cfg["supply.start_code"]
    if low >= high:
        raise Refusal("supply.max_code", "%d must be above supply.min_code, %d" % (high, low))
    if start is not None and not low <= start <= high:
        raise Refusal(
            "supply.start_code", "%d is outside the range from %d to %d" % (start, low, high)
        )
