"""Changing the iW chips' settings once they run, with no moment over a limit."""

from backlight.chips.iw.bus import Bus
from backlight.chips.iw.watch import LOST
from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.chips.iw import IwDriver
    from backlight.chips.iw.fields import Image

    Prepare = Callable[[Bus], None]  # builds the polls again

TRANSIENT = True


def update(driver: IwDriver, prepare: Prepare) -> Task:
    """Change to the driver's plan."""
    bus, plan, port = Bus(driver), driver.plan, driver.port
    # No frame may start before td0, old or new, while the chips change over.
    if plan.delay_us > port.delay_us:
        port.set_delay(plan.delay_us)
        prepare(bus)  # the gap has shrunk
    yield from change(bus, bus.planned(), [plan.basis] * driver.count, prepare)
    if plan.delay_us < port.delay_us:
        port.set_delay(plan.delay_us)


def change(bus: Bus, images: list[Image], bases: list[Any], prepare: Prepare) -> Task:
    driver = bus.driver
    # Old and new are each within the limits, but a mix of them need not be. So lower the
    # currents that fall, then change the rest, and only then raise the currents that rise.
    for step in (_least(bus, driver.images, images), _least(bus, images, driver.images), images):
        if step != driver.images:
            yield from _write(bus, step)
            if not bus.read_back:
                prepare(bus)
            if step != images:
                yield int(5000 / bus.cfg["vsync.hz"])  # §12.1 gives a change up to four frames
    driver.images, driver.bases = images, bases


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


def _least(bus: Bus, images: list[Image], others: list[Image]) -> list[Image]:
    """`images`, with no current above that of `others`."""
    found = [image[:] for image in images]
    for image, other in zip(found, others):
        for slot, mask in bus.plan.current_bits:
            image[slot] = image[slot] & ~mask | min(image[slot] & mask, other[slot] & mask)
    return found
