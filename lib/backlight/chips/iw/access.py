"""An iW chip's registers by name or address. Writes are held to the board file's limits."""

from backlight.chips.iw import change, limits, overrides, setup
from backlight.chips.iw.bus import LONGEST, Bus
from backlight.chips.iw.fields import Fields, join
from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.chips.iw import IwDriver
    from backlight.chips.iw.registers import Place

TRANSIENT = True


def _place(driver: IwDriver, fields: Fields, name: Any) -> Place:
    place = fields.place(name)
    if not place:
        raise driver.unknown(name)
    return place


def read(driver: IwDriver, chip: int, names: list[Any]) -> Task:
    fields = Fields(driver.cfg, driver.plan)
    places = [_place(driver, fields, name) for name in names]
    blocks: list[list[int]] = []
    for address in sorted({place[at] for place in places for at in range(0, len(place), 3)}):
        if blocks and address == sum(blocks[-1]) and blocks[-1][1] < LONGEST:
            blocks[-1][1] += 1
        else:
            blocks.append([address, 1])
    found = yield from Bus(driver).read([chip], blocks)
    return [join(place, found[chip].get) for place in places]


def write(driver: IwDriver, chip: int, name: Any, value: int) -> Task:
    bus, fields = Bus(driver), Fields(driver.cfg, driver.plan)
    place = _place(driver, fields, name)
    overrides.writable(fields, name, place, value)
    if place[0] in fields.chip.LIVE:
        if value << place[1] & ~overrides.named(fields, place[0]):
            raise Error("range", overrides.UNNAMED)
        yield from _write_live(bus, fields, chip, place, value)
        return
    images, bases = list(driver.images), list(driver.bases)
    image = images[chip] = fields.put(images[chip], {name: value})
    overrides.audit(fields, driver.images[chip], image)
    driver.masks[chip], bases[chip] = fields.mask(image), limits.basis(fields, image)
    if driver.uncalibrated(bases):
        yield from setup.recalibrate(driver, images)
    yield from change.change(bus, images, bases, setup.prepare)


def _write_live(bus: Bus, fields: Fields, chip: int, place: Place, value: int) -> Task:
    """The iW7023's interrupt masks, its flags, which a 1 clears, and its ch_en."""
    address, low, width = place
    word = value << low
    if not bus.read_back:
        raise Error("unsupported", "that register must be read first; set it in drive.registers")
    (before,) = yield from read(bus.driver, chip, [address])
    if address != fields.chip.CLEAR:
        word |= before & ~((1 << width) - 1 << low)
    if address == fields.places["ch_en"][0]:
        off = bus.driver.watcher.off[chip]
        for channel, kind in off.items():
            if kind == "short" and word >> channel & 1:  # §10 keeps it off until a reset
                raise Error(
                    "limit", "channel %d has shorted LEDs; mend them and use clear" % channel
                )
        for channel in range(width):
            if (before & ~word) >> channel & 1:
                off[channel] = None  # by the user's wish, and not for a fault
    yield from bus.transact([(chip, address, 1, [word])])
