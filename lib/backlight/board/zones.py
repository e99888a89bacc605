"""The map from zones to LED strings."""

from array import array

from backlight.board.keys import MAX_ZONES
from backlight.board.kinds import Refusal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def place_zones(cfg: dict[str, Any], plan: dict[str, Any]) -> None:
    """Set `zone_of`: for each chip channel its zone, or the number of zones if it has none."""
    group = plan["group"]  # neighbouring channels that are one zone
    strings = cfg["count"] * plan["channels"] // group
    unused = set(cfg["zones.unused"])
    given = cfg["zones.map"]
    for key, channels in (("zones.unused", unused), ("zones.map", given)):
        if channels and max(channels) >= strings:
            raise Refusal(
                key, "there is no channel %d; they run from 0 to %d" % (max(channels), strings - 1)
            )
    free = [each for each in range(strings) if each not in unused]
    rows = cfg["zones.rows"]
    if cfg["zones.cols"] is None:
        cfg["zones.cols"] = max(1, len(given or free) // rows)
    cols = cfg["zones.cols"]
    zones = rows * cols
    if zones > min(len(free), MAX_ZONES):
        raise Refusal(
            "zones.rows",
            "%d rows of %d are %d zones, but there are only %d channels"
            % (rows, cols, zones, len(free)),
        )
    if given and len(given) != zones:
        raise Refusal(
            "zones.map", "has %d channels; give one for each of the %d zones" % (len(given), zones)
        )
    order = cfg["zones.order"]
    if given and order != "rows":
        raise Refusal("zones.order", "has no meaning beside zones.map; give one or the other")

    flip_x, flip_y = cfg["zones.flip_x"], cfg["zones.flip_y"]
    zone_of = array("H", [zones] * (strings * group))
    for zone in range(zones):
        row, col = zone // cols, zone % cols
        if flip_x:
            col = cols - 1 - col
        if flip_y:
            row = rows - 1 - row
        line, along, length = (col, row, rows) if order[0] == "c" else (row, col, cols)
        if line & 1 and order.endswith("serpentine"):
            along = length - 1 - along
        string = (given or free)[line * length + along]
        if string in unused or zone_of[string * group] != zones:
            raise Refusal("zones.map", "channel %d is there twice, or is in zones.unused" % string)
        for channel in range(string * group, (string + 1) * group):
            zone_of[channel] = zone
    plan["zones"], plan["zone_of"] = zones, zone_of


def check_trim(cfg: dict[str, Any], plan: dict[str, Any]) -> None:
    trim = cfg["zones.trim_percent"]
    if trim and len(trim) != plan["zones"]:
        raise Refusal(
            "zones.trim_percent",
            "has %d values; give one for each of the %d zones" % (len(trim), plan["zones"]),
        )


def spread(
    cfg: dict[str, Any], plan: dict[str, Any], key: str, first_us: float, span_us: float
) -> list[float]:
    """Each channel's delay: as `key` lists them, or spread evenly down the panel's rows."""
    listed, zone_of = cfg[key], plan["zone_of"]
    rows, cols, zones = cfg["zones.rows"], cfg["zones.cols"], plan["zones"]
    if not listed:
        if not span_us:
            return [first_us] * len(zone_of)
        listed = [first_us + span_us * row / rows for row in range(rows)]
    if len(listed) not in (rows, zones):
        raise Refusal(
            key,
            "has %d values; give one for each of the %d rows, or of the %d zones"
            % (len(listed), rows, zones),
        )
    share = 1 if len(listed) == zones else cols
    return [listed[zone // share] if zone < zones else first_us for zone in zone_of]
