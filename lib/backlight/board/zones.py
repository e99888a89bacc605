"""The map from zones to LED strings."""

from array import array

from backlight.board.kinds import Refusal
from backlight.board.plan import ZONE_MAP

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.plan import Plan, Rule, Settings

TRANSIENT = True


def _place_zones(cfg: Settings, plan: Plan) -> None:
    """Set `zone_of`: for each chip channel its zone, or the number of zones if it has none."""
    group = plan.group  # neighbouring channels that are one zone
    strings = cfg["count"] * plan.channels // group
    unused = set(cfg["zones.unused"])
    given = cfg["zones.map"]
    for key, channels in (("zones.unused", unused), ("zones.map", given)):
        if channels and max(channels) >= strings:
            raise Refusal(
                key, "there is no channel %d; they run from 0 to %d" % (max(channels), strings - 1)
            )
    free: Any = range(strings)
    if unused:
        free = [each for each in free if each not in unused]
    rows, cols = cfg["zones.rows"], cfg["zones.cols"]
    if cols is None:
        cols, left = divmod(len(given or free), rows)
        if left or not cols:
            raise Refusal(
                "zones.cols",
                "missing, and %d channels do not make %d equal rows; give it, or zones.unused"
                % (len(given or free), rows),
            )
        cfg["zones.cols"] = cols
    zones = rows * cols
    if zones > len(free):
        raise Refusal(
            "zones.rows",
            "%d rows of %d are %d zones, but there are only %d channels; raise count, or give "
            "fewer rows or cols" % (rows, cols, zones, len(free)),
        )
    if given and len(given) != zones:
        raise Refusal(
            "zones.map", "has %d channels; give one for each of the %d zones" % (len(given), zones)
        )
    order = cfg["zones.order"]
    if given and order != "rows":
        raise Refusal("zones.order", "has no meaning beside zones.map; give one or the other")

    wiring = _wiring(cfg, rows, cols)
    channels = given or free
    if given and (len(set(given)) != zones or not unused.isdisjoint(given)):
        for channel in given:
            if channel in unused:
                raise Refusal(
                    "zones.map", "channel %d is there twice, or in zones.unused" % channel
                )
            unused.add(channel)
    if group == 1 and zones == strings and not given:
        zone_of = wiring
    else:
        zone_of = array("H", [zones] * (strings * group))
        for place in range(zones):
            for channel in range(channels[place] * group, (channels[place] + 1) * group):
                zone_of[channel] = wiring[place]
    plan.zones, plan.zone_of = zones, zone_of


def _wiring(cfg: Settings, rows: int, cols: int) -> array[int]:
    """The zones in the order of their channels, made a whole line at a time for speed."""
    order = cfg["zones.order"]
    # Each axis is a count, and the step in zone number that goes with it.
    down, across = (rows, cols), (cols, 1)
    first = 0
    if cfg["zones.flip_x"]:
        first, across = cols - 1, (cols, -1)
    if cfg["zones.flip_y"]:
        first, down = first + (rows - 1) * cols, (rows, -cols)
    (lines, stride), (length, step) = (across, down) if order[0] == "c" else (down, across)
    wiring = array("H")
    for line in range(lines):
        start = first + line * stride
        last = start + (length - 1) * step
        if line & 1 and order.endswith("serpentine"):
            wiring.extend(array("H", range(last, start - step, -step)))
        else:
            wiring.extend(array("H", range(start, last + step, step)))
    return wiring


def _check_trim(cfg: Settings, plan: Plan) -> None:
    trim = cfg["zones.trim_percent"]
    if trim and len(trim) != plan.zones:
        raise Refusal(
            "zones.trim_percent",
            "has %d values; give one for each of the %d zones" % (len(trim), plan.zones),
        )


def spread(cfg: Settings, plan: Plan, key: str, first_us: float, span_us: float) -> list[float]:
    """Each channel's delay: as `key` lists them, or spread evenly down the panel's rows."""
    listed, zone_of = cfg[key], plan.zone_of
    rows, cols, zones = cfg["zones.rows"], cfg["zones.cols"], plan.zones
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


RULES: tuple[Rule, ...] = ((_place_zones, ZONE_MAP), (_check_trim, "zones.trim_percent"))
