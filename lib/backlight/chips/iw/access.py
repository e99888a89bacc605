"""Raw register writes to an iW chip, held to the same limits as the board file."""

from backlight.chips.driver import managed, read_only
from backlight.chips.iw.change import change
from backlight.chips.iw.limits import BASE_HZ, excess
from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.chips.iw.bus import Place, Registers

_MANAGED = {
    "dim_mode": "mode",
    "tv_mode": "config vsync.hz",
    "vsync_cfg": "config vsync.hz",
    "td0": "config drive.td0_us",
    "cali_time_step": "config drive.pwm_hz",
    "cali_cfg": "config drive.calibrate",
    "cg_cfg": "drive.channel_group in the board file",
    "bg_cfg": "drive.boost_groups in the board file",
    "clk_sel": "drive.clock in the board file",
    "ext_clk_en": "drive.clock in the board file",
    "vdac_rvs_en": "drive.vdac_reverse in the board file",
    "soft_rst": "selftest, which resets the chips",
    "direct_pwm": "fill, since direct PWM would leave no way to go dark",
}
_UNNAMED = "that changes a bit which has no name in the datasheet"


def write(registers: Registers, chip: int, name: Any, value: int) -> Task:
    driver = registers.driver
    place = registers.place(name)
    address = place[0]
    driver.check_width(name, value, sum(place[at] for at in range(2, len(place), 3)))
    if 0 < address <= driver.CHANNELS:
        raise managed("the brightness registers", "set or fill")
    if address in registers.map.LIVE:
        yield from _write_live(registers, chip, place, value)
        return
    if registers.slot(address) < 0:
        raise read_only("0x%03x" % name if type(name) is int else name)
    image = driver.images[chip][:]
    registers.set(image, place, value)
    _audit_bits(registers, address, driver.images[chip], image)
    _audit_values(registers, address, image)
    yield from change(registers, {chip: image})


def _write_live(registers: Registers, chip: int, place: Place, value: int) -> Task:
    """The iW7023's interrupt masks, its flags, which a 1 clears, and its ch_en."""
    address, low, width = place
    word = value << low
    if word & ~_named(registers, address):
        raise Error("range", _UNNAMED)
    (before,) = yield from registers.fields(chip, [address])
    if address != registers.map.CLEAR:
        word |= before & ~((1 << width) - 1 << low)
    if address == registers.places["ch_en"][0]:
        off = registers.driver.watcher.off[chip]
        for channel, kind in off.items():
            if kind == "short" and word >> channel & 1:  # §10 keeps it off until a reset
                raise Error(
                    "limit", "channel %d has shorted LEDs; mend them and use clear" % channel
                )
        for channel in range(width):
            if (before & ~word) >> channel & 1:
                off[channel] = None  # by the user's wish, and not for a fault
    yield from registers.transact([(chip, address, 1, [word])])


def _delay_at(registers: Registers, address: int) -> str | None:
    """The channel's delay that this register holds, if it holds one."""
    first = registers.place("td_dg1")
    channel = (address - first[0]) // (len(first) // 3)
    return "td_dg%d" % (channel + 1) if 0 <= channel < registers.map.CHANNELS else None


def _named(registers: Registers, address: int) -> int:
    """The bits of a register that belong to a field."""
    delay = _delay_at(registers, address)
    places = [registers.place(delay)] if delay else list(registers.places.values())
    mask = 0
    for place in places:
        for at in range(0, len(place), 3):
            if place[at] == address:
                mask |= (1 << place[at + 2]) - 1 << place[at + 1]
    return mask


def _audit_bits(registers: Registers, address: int, before: array[int], after: array[int]) -> None:
    for name, how in _MANAGED.items():
        if name in registers.places and registers.get(after, name) != registers.get(before, name):
            raise managed(name, how)
    slot = registers.slot(address)
    if (before[slot] ^ after[slot]) & ~_named(registers, address):
        raise Error("range", _UNNAMED)


def _audit_values(registers: Registers, address: int, image: array[int]) -> None:
    driver = registers.driver

    def get(name: str) -> int:
        return registers.get(image, name)

    pwm_hz = BASE_HZ[get("tv_mode")] * (get("pwm_freq") + 1)
    if not BASE_HZ[get("tv_mode")] << get("vsync_cfg") <= pwm_hz <= 2400:
        raise Error(
            "range", "PWM at %d Hz is outside the range from the VSYNC rate to 2400 Hz" % pwm_hz
        )
    if get("cali_time_step") != (pwm_hz <= 500):
        raise managed("cali_time_step, which changes at 500 Hz", "config drive.pwm_hz")
    # A channel whose delay never ends would never take a new level, nor go dark.
    delay, low, high = _delay_at(registers, address), get("td0"), driver.plan.longest_delay
    if delay and not low <= get(delay) <= high:
        raise Error("range", "%s must be from td0, %d, to the frame's end, %d" % (delay, low, high))
    least = registers.map.LOWEST_CODE
    if min(get("iset"), get("siset")) < least:
        raise Error("range", "the datasheet gives no current for an iset or siset below %d" % least)
    too_much = excess(driver.cfg, registers.map, get)
    if too_much:
        raise Error("limit", too_much[1])
