"""Changing an iW chip's settings while frames run, with no moment over a limit."""

from backlight.chips.iw.setup import build_polls, planned, store
from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from backlight.chips.driver import Task
    from backlight.chips.iw.bus import Registers
    from backlight.chips.iw.setup import Images

_CURRENTS = ("iset", "siset", "apt_sw_en")
_SETTLE_FRAMES = 5  # §12.1 gives a change up to four


def update(registers: Registers) -> Task:
    """Change to the driver's plan."""
    driver = registers.driver
    delay_us = driver.plan.delay_us
    # No frame may start before td0, old or new, while the chips change over.
    if delay_us > driver.port.delay_us:
        driver.port.set_delay(delay_us)
        build_polls(registers)  # the gap has shrunk
    yield from change(registers, planned(registers))
    if delay_us < driver.port.delay_us:
        driver.port.set_delay(delay_us)


def change(registers: Registers, wanted: Images) -> Task:
    """Old and new are each within the limits, but a mix of them need not be. So lower the
    currents that fall, then change the rest, and only then raise the currents that rise."""
    driver, chip_map = registers.driver, registers.map
    held = driver.images
    lowered = {chip: _least(registers, held[chip], wanted[chip]) for chip in wanted}
    changed = {chip: _least(registers, wanted[chip], held[chip]) for chip in wanted}
    for stage in (lowered, changed, wanted):
        chips = [chip for chip in stage if chip not in driver.dead and stage[chip] != held[chip]]
        if not chips:
            continue
        yield from _confirm(registers, chips)
        images = {chip: stage[chip] for chip in chips}
        control = any(images[chip][0] != held[chip][0] for chip in chips)
        yield from store(registers, images, (chip_map.ONE_TIME,) + chip_map.USER_MODE)
        held.update(images)
        if control:  # every frame carries that word
            driver.new_control()
            driver.refresh()
        if stage is not wanted:
            yield int(_SETTLE_FRAMES * 1000 / driver.cfg["vsync.hz"])
    held.update(wanted)  # the same values, but shared between chips again


def _confirm(registers: Registers, chips: list[int]) -> Task:
    """A write to a chip that has just reset could start a calibration at its reset currents."""
    address, words = registers.map.ONE_TIME
    slot = registers.slot(address)
    answers = yield from registers.transact([(chip, address, words, None) for chip in chips])
    for chip, answer in zip(chips, answers):
        if answer != list(registers.driver.images[chip][slot : slot + words]):
            raise ChipError("chip_reset", chip, "the chip has lost its set-up")


def _least(registers: Registers, image: array[int], other: array[int]) -> array[int]:
    """`image`, with no current above that of `other`."""
    for name in _CURRENTS:
        most = registers.get(other, name)
        if registers.get(image, name) > most:
            image = image[:]
            registers.set(image, registers.places[name], most)
    return image
