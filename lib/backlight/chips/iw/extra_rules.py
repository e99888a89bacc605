"""The iW chips' rules for keys that most boards leave out."""

from backlight.board.kinds import Refusal, integer, many
from backlight.board.zones import spread
from backlight.errors import hint

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Table = dict[str, Any]
    Place = tuple[int, ...]

TRANSIENT = True


def delays(cfg: Table, plan: Table, prefix: str, td0_key: str, unit_us: float) -> list[int]:
    """Each channel's td_dg, from one mode's list of delays or its spread."""
    td0_us, span_us = cfg[td0_key], cfg[prefix + "spread_us"]
    listed = cfg[prefix + "delays_us"]
    key = prefix + ("delays_us" if listed else "spread_us")
    if listed and span_us:
        raise Refusal(prefix + "spread_us", "has no meaning beside %s; give one or the other" % key)
    latest_us = int(plan.longest_delay * unit_us)
    if span_us is None:  # a scan follows the picture down the rest of the frame
        span_us = max(0, latest_us - td0_us)
    wanted = spread(cfg, plan, prefix + "delays_us", td0_us, span_us)
    codes = {each: round(each / unit_us) for each in set(wanted)}
    if min(codes) < td0_us:
        raise Refusal(key, "%g us is before %s, %g us" % (min(codes), td0_key, td0_us))
    if max(codes) > td0_us and max(codes.values()) > plan.longest_delay:
        raise Refusal(
            key,
            "a delay of %d us is past the frame's end; the nearest is %d us"
            % (max(codes), latest_us),
        )
    return [codes[each] for each in wanted]


def luminance(fit: list[float]) -> dict[str, int]:
    """The line through two points of the LED's curve (§9.1). Eq. 9.4 has I1 and I2 reversed."""
    current1, light1, current2, light2 = fit
    if current1 == current2:
        raise Refusal("drive.luminance_fit", "give [I1, Lu1, I2, Lu2] with two different currents")
    slope = (light2 - light1) / (current2 - current1)
    c1, c0 = round(slope * 1024), round(light2 - slope * current2)
    if not (0 < c1 < 4096 and 0 <= c0 < 1024):
        raise Refusal(
            "drive.luminance_fit",
            "these points give lu_c1 = %d and lu_c0 = %d; the chip takes 1 to 4095 and 0 to 1023"
            % (c1, c0),
        )
    return {"lum_trk_en": 1, "lu_c1": c1, "lu_c0": c0}


def moved(chip: Any, given: Table) -> dict[str, Place]:
    """The places of the fields that `drive.fields` moves."""
    found = {}
    for name, place in given.items():
        key = "drive.fields.%s" % name
        if name not in chip.GUESSES:
            why = "the datasheet settles its place" if name in chip.FIELDS else "unknown field"
            advice = "" if name in chip.FIELDS else hint(str(name), chip.GUESSES)
            raise Refusal(key, why + (advice or "; these can move: " + ", ".join(chip.GUESSES)))
        found[name] = _place(key, chip, chip.FIELDS.get(name), place)
    taken: dict[int, str] = {}
    for name, place in dict(chip.FIELDS, **found).items():
        for at in range(0, len(place), 3):
            for bit in range(place[at + 1], place[at + 1] + place[at + 2]):
                other = taken.setdefault(place[at] * 16 + bit, name)
                if other != name:
                    raise Refusal(
                        "drive.fields",
                        "%s and %s overlap; move both" % tuple(sorted((name, other))),
                    )
    return found


def _place(key: str, chip: Any, old: Place | None, given: Any) -> Place:
    """A field keeps its register and its width. One with no register needs a one-time one."""
    first, words = chip.ONE_TIME
    like = old or (first, 0, 1)
    new = many(integer(0, 0x3FF), len(like), len(like))[0](given)
    for at in range(0, len(like), 3):
        if (
            not new
            or not (new[at] == old[at] if old else first <= new[at] < first + words)
            or new[at + 2] != like[at + 2]
            or new[at + 1] + new[at + 2] > chip.WORD
        ):
            shown = ", ".join(["0x%03x, %d, %d"] * (len(like) // 3)) % like
            rule = (
                "only the bit can differ"
                if old
                else "in 0x%03x to 0x%03x" % (first, first + words - 1)
            )
            raise Refusal(
                key,
                "give [address, lowest bit, width] like [%s]: %s, and a register has %d bits"
                % (shown, rule, chip.WORD),
            )
    return tuple(new)
