"""What the user puts in place of the firmware's own choices for the iW chips: the values of a raw
write or of `drive.registers`, and the places and reset values of fields."""

from backlight.board.kinds import Refusal, integer, many
from backlight.chips.driver import managed, read_only
from backlight.chips.iw.limits import BASE_HZ, excess
from backlight.chips.rules import registers
from backlight.errors import Error, hint, whole

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.plan import Settings
    from backlight.chips.iw.fields import Fields, Image
    from backlight.chips.iw.registers import Place

TRANSIENT = True

UNNAMED = "that changes a bit which has no name in the datasheet"

# Fields that the firmware depends on, and what to use instead
_MANAGED = {
    "dim_mode": "mode",
    "tv_mode": "config vsync.hz",
    "vsync_cfg": "config vsync.hz",
    "cg_cfg": "drive.channel_group in the board file",
    "bg_cfg": "drive.boost_groups in the board file",
    "ext_clk_en": "drive.clock in the board file",
    "soft_rst": "selftest, which resets the chips",
    "direct_pwm": "fill, since direct PWM would leave no way to go dark",
}
# `drive.registers` can set these, since the plan then follows them
_PLANNED = {
    "td0": "config drive.td0_us",
    "cali_time_step": "config drive.pwm_hz",
    "cali_cfg": "config drive.calibrate",
    "clk_sel": "drive.clock in the board file",
    "vdac_rvs_en": "drive.vdac_reverse in the board file",
}
_NO_KEY = "pwm_bnk_cfg fault_dglch_cfg idac_hf_en dis_open_prot dis_short_prot lu_c1 lu_c0"


def named(fields: Fields, address: int) -> int:
    """The bits that belong to a field, in a register that no image has."""
    places = [place for place in fields.places.values() if place[0] == address]
    return sum((1 << place[2]) - 1 << place[1] for place in places)


def writable(fields: Fields, name: Any, place: Place, value: int) -> None:
    address = place[0]
    name = "0x%03x" % name if type(name) is int else name
    width = sum(place[at] for at in range(2, len(place), 3))
    whole("the value of " + name, value, 0, (1 << width) - 1)
    if 0 < address <= fields.chip.CHANNELS:
        raise managed("the brightness registers", "set or fill")
    if fields.slot(address) < 0 and address not in fields.chip.LIVE:
        raise read_only(name)


def audit(fields: Fields, before: Image, image: Image, planned: bool = False) -> None:
    """Refuse an image that the user has made from `before`, if the chip should not have it."""
    chip, plan = fields.chip, fields.plan

    def get(name: str) -> int:
        return fields.get(image, name)

    for table in (_MANAGED,) if planned else (_MANAGED, _PLANNED):
        for name, how in table.items():
            if get(name) != fields.get(before, name):
                raise managed(name, how)
    # In a guessed map, such a bit may be the top of siset.
    if not (planned and fields.cfg["drive.allow_unlisted"]) or fields.guessed:
        if any((old ^ new) & ~mask for old, new, mask in zip(before, image, plan.named)):
            also = "drive.map_confirmed and " if fields.guessed else ""
            how = "; %sdrive.allow_unlisted would allow it" % also if planned else ""
            raise Error("range", UNNAMED + how)
    pwm_hz = BASE_HZ[get("tv_mode")] * (get("pwm_freq") + 1)
    if not BASE_HZ[get("tv_mode")] << get("vsync_cfg") <= pwm_hz <= 2400:
        raise Error(
            "range", "PWM at %d Hz is outside the range from the VSYNC rate to 2400 Hz" % pwm_hz
        )
    if get("cali_time_step") != (pwm_hz <= 500) and not get("cali_cfg"):
        raise managed("cali_time_step, which changes at 500 Hz", "config drive.pwm_hz")
    # A channel whose delay never ends would never take a new level, nor go dark.
    low, high = get("td0"), max(plan.longest_delay, fields.get(before, "td0"))
    for channel in range(chip.CHANNELS):
        name = "td_dg%d" % (channel + 1)
        if not low <= get(name) <= high:
            message = "%s must be from td0, %d, to the frame's end, %d"
            raise Error("range", message % (name, low, high))
    if min(get("iset"), get("siset")) < chip.LOWEST_CODE:
        message = "the datasheet gives no current for an iset or siset below %d"
        raise Error("range", message % chip.LOWEST_CODE)
    why = excess(fields, image)
    if why:
        raise Error("limit", why[1])
    why = excess(fields, image, True) if fields.guessed else None
    if why:
        message = "if a guessed field is misplaced, %s; check the map, and set drive.map_confirmed"
        raise Error("limit", message % why[1])


def apply(fields: Fields, images: list[Image]) -> list[Image]:
    """Return the images with `drive.registers` in them. The rest of it goes to `plan.writes`."""
    cfg, plan, chip = fields.cfg, fields.plan, fields.chip
    asked = images
    try:
        for key, name, value in registers(cfg):
            place = fields.place(name)
            if not place:
                if not isinstance(name, int):
                    raise Refusal(key, "unknown field" + hint(name, fields.names()))
                if name > 0x3FF:
                    raise Refusal(key, "the highest address is 0x3ff")
                if not cfg["drive.allow_unlisted"]:
                    message = "the datasheet does not list it; drive.allow_unlisted would allow it"
                    raise Refusal(key, message)
                plan.writes[name] = whole("the value", value, 0, (1 << chip.WORD) - 1)
                continue
            writable(fields, name, place, value)
            if place[0] not in chip.LIVE:
                images = [fields.put(image, {name: value}) for image in images]
                continue
            address, low, width = place
            word = plan.writes.get(address, 0) & ~((1 << width) - 1 << low) | value << low
            if word & ~named(fields, address) and not cfg["drive.allow_unlisted"]:
                raise Refusal(key, UNNAMED + "; drive.allow_unlisted would allow it")
            plan.writes[address] = word
        key = "drive.registers"
        for before, image in zip(asked, images):
            audit(fields, before, image, True)
        _audit_start(fields, asked[0], images[0])
    except Error as error:
        raise Refusal(key, error.message)
    # Or `current` would seem to be ignored. The values are in it, so each change is told of.
    lost = [
        "%s = %d" % (name, fields.get(asked[0], name))
        for name in sorted(fields.places) + ["td_dg1"]
        if fields.slot(fields.place(name)[0]) >= 0 and name not in _NO_KEY.split()
        if fields.get(asked[0], name) != fields.get(images[0], name)
    ]
    plan.warn(key, "this overrides the other keys' " + ", ".join(lost) if lost else None)
    return images


def _audit_start(fields: Fields, before: Image, image: Image) -> None:
    def get(name: str) -> int:
        return fields.get(image, name)

    if get("sw_init_byp"):
        raise managed("sw_init_byp, or the LEDs would light unverified", "0")
    if (get("clk_sel") in (1, 2)) != (fields.get(before, "clk_sel") in (1, 2)):
        raise managed("clk_sel, for the delays' tolerance", "drive.clock")
    if get("cali_cfg") and not (
        (get("ld_vdac_ld") and get("ld_vdac_sc")) or (get("apt_sw_en") and get("otf_apt_en"))
    ):
        raise managed("cali_cfg, which leaves the supply at its highest", "drive.calibrate")


def reset_values(chip: Any, given: Settings) -> None:
    for name, value in given.items():
        key = "drive.reset_values.%s" % name
        if name not in chip.RESET_VALUES:
            raise Refusal(key, "start-up looks only at " + ", ".join(sorted(chip.RESET_VALUES)))
        if type(value) is not int or not 0 <= value < 4096:
            raise Refusal(key, "give the value that the field resets to, from 0 to 4095")


def moved(chip: Any, given: Settings) -> dict[str, Place]:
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
