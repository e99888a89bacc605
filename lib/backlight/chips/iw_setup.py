"""Finding the iW chips, and writing their registers with read-back."""

from time import ticks_diff, ticks_ms

from backlight.chips.iw_bus import LONGEST
from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.chips.iw import IwDriver
    from backlight.chips.iw_bus import Request


def probe(driver: IwDriver, timeout_ms: int) -> Task:
    """Wait for init_done, and hold the reset values against our register map."""
    registers, chip_map = driver.registers, driver.chip
    chips = list(range(driver.count))
    names = [name for name, _ in chip_map.RESET_VALUES]
    started = ticks_ms()
    while True:
        late = ticks_diff(ticks_ms(), started) > timeout_ms
        found = yield from registers.fields(chips, ["init_done", 0x0A1] + names)
        silent = [chip for chip in chips if found[chip][1] in (0, (1 << chip_map.WORD) - 1)]
        if late or (not silent and all(values[0] for values in found)):
            break
        yield 10

    if silent == chips:
        level = "high" if found[0][1] else "low"
        return [
            ChipError(
                "miso_" + level,
                None,
                "MISO reads %s for every chip; check the MISO wire, the chips' supply, EN and SCK"
                % level,
            )
        ]
    errors = []
    for chip in chips:
        if chip in silent:
            driver.dead.add(chip)
            errors.append(
                ChipError(
                    "chip_missing",
                    chip,
                    "no answer on the select at GPIO %d; check that wire and the chip's supply"
                    % driver.cfg["pins.cs"][chip],
                )
            )
            continue
        wrong = [
            "%s is %d, not %d" % (name, value, expected)
            for (name, expected), value in zip(chip_map.RESET_VALUES, found[chip][2:])
            if value != expected
        ]
        if wrong:
            errors.append(
                ChipError(
                    "register_map",
                    chip,
                    "after reset %s; check the chip's type and EN, or correct drive.fields"
                    % ", ".join(wrong),
                )
            )
        elif not found[chip][0]:
            errors.append(
                ChipError(
                    "init",
                    chip,
                    "init_done did not come within %d ms; check EN, VSYNC and the chip's supply"
                    % timeout_ms,
                )
            )
    return errors


def configure(driver: IwDriver, from_reset: bool) -> Task:
    """Write the plan. The last user-mode register starts the calibration, which lights the
    LEDs, so everything that sets a current is verified before it."""
    registers, chip_map, plan = driver.registers, driver.chip, driver.plan
    chips = driver.live()
    if from_reset:  # bits that we have no name for keep the value that the chip gave them
        blocks = chip_map.OTHER + chip_map.ONE_TIME + ((0x050, 2),)
        answers = yield from registers.transact(
            [(chip, address, words, None) for chip in chips for address, words in blocks]
        )
        for chip in chips:
            image = driver.images[chip] = registers.blank()
            for address, _ in blocks:
                for at, value in enumerate(answers.pop(0)):
                    image[registers.slot(address + at) or 0] = value

    places = [(registers.place(name), value) for name, value in plan["values"].items()]
    delays = plan["delays"]
    wanted: dict[int, array[int]] = {}
    for chip in chips:
        before = driver.images[chip]
        twin = chip - 1 in wanted and before == driver.images[chip - 1]
        image = wanted[chip] = (wanted[chip - 1] if twin else before)[:]
        if not twin:
            for place, value in places:
                registers.set(image, place, value)
        for channel in range(driver.CHANNELS):
            index = chip * driver.CHANNELS + channel
            if not twin or delays[index] != delays[index - driver.CHANNELS]:
                registers.set(image, chip_map.numbered("td_dg", channel), delays[index])

    if from_reset:
        yield from store(driver, wanted, chip_map.ONE_TIME, True)
        if plan["values"]["cali_cfg"]:  # with no calibration, the reset brightness would show
            yield from registers.transact(
                [
                    (chip, 1 + at, 8, [0] * 8)
                    for chip in chips
                    for at in range(0, driver.CHANNELS, 8)
                ]
            )
        yield from store(driver, wanted, chip_map.USER_MODE, True)
    else:
        # Lower the currents first and raise them last, so that no mix of old and new is too high.
        lower = {chip: driver.images[chip][:] for chip in chips}
        for chip in chips:
            for name in ("iset", "siset"):
                registers.set(
                    lower[chip],
                    registers.place(name),
                    min(registers.get(lower[chip], name), plan["values"][name]),
                )
        yield from store(driver, lower, chip_map.ONE_TIME)
        yield from store(driver, wanted, chip_map.USER_MODE + chip_map.ONE_TIME)
    for chip in chips:
        driver.images[chip] = wanted[chip]
    driver.new_control()


def store(
    driver: IwDriver, images: dict[int, array[int]], blocks: Any, everything: bool = False
) -> Task:
    """Write the parts of these blocks that differ from what the chips hold, and read them back."""
    registers = driver.registers
    writes: list[Request] = []
    for chip in sorted(images):
        for first, words in blocks:
            for address in range(first, first + words, LONGEST):
                size = min(LONGEST, first + words - address)
                slot = registers.slot(address) or 0
                values = images[chip][slot : slot + size]
                if everything or values != driver.images[chip][slot : slot + size]:
                    writes.append((chip, address, size, values))
                    driver.images[chip][slot : slot + size] = values
    answers = yield from registers.transact(writes + [write[:3] + (None,) for write in writes])
    # The VDAC registers read back the live value, or (iW7032 §12.2) cannot be read.
    unread = (registers.place("vdac_ld")[0], registers.place("vdac_sc")[0])
    for (chip, address, size, values), answer in zip(writes, answers[len(writes) :]):
        if answer != list(values):
            for at in range(size):
                if answer[at] != values[at] and address + at not in unread:
                    raise ChipError(
                        "read_back",
                        chip,
                        "register 0x%03x reads 0x%x after writing 0x%x; check MOSI and SCK, or lower drive.bus_hz"
                        % (address + at, answer[at], values[at]),
                    )


def health(driver: IwDriver, chip: int) -> Task:
    """Return "chip_missing", "chip_reset", or None when the chip holds its set-up."""
    address, words = driver.chip.ONE_TIME[0]
    (answer,) = yield from driver.registers.transact([(chip, address, words, None)])
    if answer in ([0] * words, [(1 << driver.chip.WORD) - 1] * words):
        return "chip_missing"
    slot = driver.registers.slot(address) or 0
    return None if answer == list(driver.images[chip][slot : slot + words]) else "chip_reset"
