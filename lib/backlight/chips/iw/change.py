"""Changing the iW chips' settings once they run, with no moment over a limit."""

from backlight import loader
from backlight.chips.iw.bus import Bus
from backlight.chips.iw.watch import LOST
from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.chips.iw import IwDriver
    from backlight.chips.iw.fields import Image

TRANSIENT = True


def update(driver: IwDriver) -> Task:
    """Change to the driver's plan."""
    bus, plan, port = Bus(driver), driver.plan, driver.port
    # No frame may start before td0, old or new, while the chips change over.
    if plan.delay_us > port.delay_us:
        port.set_delay(plan.delay_us)
        _prepare(bus)  # the gap has shrunk
    yield from change(bus, bus.planned(), [plan.basis] * driver.count)
    if plan.delay_us < port.delay_us:
        port.set_delay(plan.delay_us)


def change(bus: Bus, images: list[Image], bases: list[Any]) -> Task:
    driver = bus.driver
    for chip in bus.live():
        if any(new not in (old, None) for old, new in zip(driver.bases[chip], bases[chip])):
            yield from _calibrate(bus, images)
            break
    # Old and new are each within the limits, but a mix of them need not be. So lower the
    # currents that fall, then change the rest, and only then raise the currents that rise.
    for step in (_least(bus, driver.images, images), _least(bus, images, driver.images), images):
        if step != driver.images:
            yield from _write(bus, step)
            if step != images:
                yield int(5000 / bus.cfg["vsync.hz"])  # §12.1 gives a change up to four frames
    driver.images, driver.bases = images, bases


def _calibrate(bus: Bus, images: list[Image]) -> Task:
    """The chips calibrate only after a reset (Fig. 9.6), and all share EN."""
    with loader.borrowing:
        from backlight.chips.iw import setup
    driver = bus.driver
    dead = set(driver.dead)
    driver.port.enable(0)
    driver.port.stream(False)
    for error in (yield from setup.probe(driver)):
        if error.chip not in dead:
            raise error
    if driver.dead != dead:
        raise ChipError("chip_reset", min(dead - driver.dead), "the chip answers again")
    yield from setup.start(driver, images)
    driver.port.stream(True)


def _write(bus: Bus, images: list[Image]) -> Task:
    """A write to a chip that has just reset could start a calibration at its reset currents.
    So look first; or with no read-back, send all the settings in their order."""
    held = bus.driver.images
    if bus.read_back:
        found = yield from bus.read(bus.live(), bus.plan.blocks[1:2])
        for chip, words in found.items():
            for at in range(len(words)):
                if (words[0x0A0 + at] ^ held[chip][1 + at]) & bus.plan.named[1 + at]:
                    raise ChipError("chip_reset", chip, LOST)
    yield from bus.store(sum(bus.writes(images, bus.read_back and held), []))
    bus.hold(images)
    if not bus.read_back:
        _prepare(bus)


def _prepare(bus: Bus) -> None:
    with loader.borrowing:
        from backlight.chips.iw import setup
    setup.prepare(bus)


def _least(bus: Bus, images: list[Image], others: list[Image]) -> list[Image]:
    """`images`, with no current above that of `others`."""
    found = [image[:] for image in images]
    for image, other in zip(found, others):
        for slot, mask in bus.plan.current_bits:
            image[slot] = image[slot] & ~mask | min(image[slot] & mask, other[slot] & mask)
    return found
