"""Finding the iW chips and setting them up, with read-back (§9.2, Fig. 9.6)."""

from time import ticks_diff, ticks_ms

from backlight.chips.iw.bus import by_address, join
from backlight.errors import ChipError
from backlight.ports.bus import put_bits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.chips.iw.bus import Registers, Request

    Images = dict[int, array[int]]

_NO_ANSWER = "MISO reads %s for every chip; check the MISO wire, the chips' supply, EN and SCK"
_NO_INIT = (
    "init_done did not come within drive.init_ms (0x100 reads 0x%x); "
    "check EN, VSYNC and the chip's supply"
)


def probe(registers: Registers) -> Task:
    """Wait for init_done, and hold the reset values against our register map."""
    driver, chip_map = registers.driver, registers.map
    timeout_ms = driver.cfg["drive.init_ms"]
    yield driver.cfg["drive.reset_ms"]
    driver.port.enable(1)
    started = ticks_ms()
    # The status comes first, so that with init_done the rest is valid.
    blocks = ((0x100, 1), (0x000, 1), (0x050, 2), chip_map.ONE_TIME)
    found: dict[int, Any] = {}
    waiting = list(range(driver.count))
    late = False
    while waiting and not late:
        yield 10
        late = ticks_diff(ticks_ms(), started) > timeout_ms
        answers = yield from registers.transact(
            [(chip, address, words, None) for chip in waiting for address, words in blocks]
        )
        previous = verdict = None
        for index, chip in enumerate(waiting):
            answer = answers[index * len(blocks) : (index + 1) * len(blocks)]
            if answer != previous:
                previous, verdict = answer, _examine(registers, by_address(blocks, answer))
            found[chip] = verdict
        waiting = [chip for chip in waiting if not found[chip][0]]

    errors = []
    for chip in range(driver.count):
        _, code, detail, driver.images[chip] = found[chip]
        if code == "chip_missing":
            driver.dead.add(chip)
            if not driver.live():
                return [ChipError("miso_" + detail, None, _NO_ANSWER % detail)]
            detail = (
                "no answer on the select at GPIO %d; check that wire and the chip's supply"
                % driver.cfg["pins.cs"][chip]
            )
        if code:
            errors.append(ChipError(code, chip, detail))
    return errors


def _examine(registers: Registers, held: dict[int, int]) -> tuple[int, Any, str, array[int]]:
    """Return init_done, the code and words for what is wrong, and the registers as an image."""
    image = registers.blank()
    currents = held[0x0A1]  # on neither chip does it reset to all zeros or all ones
    if currents in (0, (1 << registers.map.WORD) - 1):
        return 0, "chip_missing", "high" if currents else "low", image
    for address, value in held.items():  # bits that have no name keep the value they have now
        if address != 0x100:
            image[registers.slot(address)] = value
    ready = join(registers.places["init_done"], held.get)
    wrong = []
    for name, expected in registers.map.RESET_VALUES:
        value = registers.get(image, name)
        if value != expected:
            wrong.append("%s is %d, not %d" % (name, value, expected))
    if wrong:
        advice = "after reset %s; check the chip's type, MOSI and EN, or set drive.fields"
        return ready, "register_map", advice % ", ".join(wrong), image
    return ready, None if ready else "init", _NO_INIT % held[0x100], image


def start(registers: Registers) -> Task:
    """Write the plan. The last user-mode register starts the calibration, which lights the
    LEDs, so everything that sets a current or a duty is verified before it."""
    driver, chip_map = registers.driver, registers.map
    wanted = planned(registers)
    values = driver.plan.values
    preload = values["cali_cfg"] and not values["ld_vdac_ld"]  # the VDACs, and then free them
    if preload:
        for image in wanted.values():
            for name in ("ld_vdac_ld", "ld_vdac_sc"):
                registers.set(image, registers.places[name], 1)
    yield from store(registers, wanted, (chip_map.ONE_TIME,), True)
    code = driver.plan.first_code
    if code is not None:
        codes = [code] * driver.CHANNELS
        yield from _verified(registers, [(chip, 1, len(codes), codes) for chip in wanted])
    yield from store(registers, wanted, chip_map.USER_MODE[:-1], True)
    yield from store(registers, wanted, chip_map.USER_MODE[-1:], True)
    driver.images.update(wanted)
    driver.new_control()

    build_polls(registers)
    timeout_ms = driver.cfg["drive.calibration_ms"]
    started = ticks_ms()
    for wish in driver.watcher.run(True):
        if wish == 0 and ticks_diff(ticks_ms(), started) > timeout_ms:
            raise ChipError(
                "calibration",
                min(driver.watcher.starting),
                "cali_done did not come within %d ms; check VSYNC at the chip, "
                "the LED supply and its feedback" % timeout_ms,
            )
        yield wish
    if preload:
        wanted = planned(registers)
        yield from store(registers, wanted, chip_map.USER_MODE)
        driver.images.update(wanted)


def planned(registers: Registers) -> Images:
    """Each live chip's image, with the plan's values and delays in it."""
    driver = registers.driver
    channels, word = driver.CHANNELS, driver.width
    first = registers.place("td_dg1")
    slot, words = registers.slot(first[0]), len(first) // 3
    wanted: Images = {}
    before = delays = None
    for chip in driver.live():
        if driver.images[chip] != before:
            before, delays = driver.images[chip], None
            common = driver.images[chip][:]
            for name, value in driver.plan.values.items():
                registers.set(common, registers.places[name], value)
        own = driver.plan.delays  # one for every channel, or one for all
        if len(own) > 1:
            own = own[chip * channels : (chip + 1) * channels]
        if own != delays:
            delays, image = own, common[:]
            for at in range(channels * words):
                delay = own[at // words % len(own)]
                image[slot + at] = (delay >> at % words * word) & (1 << word) - 1
        wanted[chip] = image
    return wanted


def store(registers: Registers, images: Images, blocks: Any, everything: bool = False) -> Task:
    """Write those of the blocks that differ from what the chips hold. Read them back."""
    writes: list[Request] = []
    for address, words in blocks:
        slot = registers.slot(address)
        for chip in sorted(images):
            values = images[chip][slot : slot + words]
            if everything or values != registers.driver.images[chip][slot : slot + words]:
                writes.append((chip, address, words, values))
    yield from _verified(registers, writes)


def _verified(registers: Registers, writes: list[Request]) -> Task:
    answers = yield from registers.transact(writes + [write[:3] + (None,) for write in writes])
    for (chip, address, words, values), answer in zip(writes, answers[len(writes) :]):
        if answer == list(values):
            continue
        for at in range(words):
            if (answer[at] ^ values[at]) & ~_unreadable(registers, address + at, values[at]):
                raise ChipError(
                    "read_back",
                    chip,
                    "register 0x%03x reads 0x%x after writing 0x%x; check MOSI and SCK, "
                    "or lower drive.bus_hz" % (address + at, answer[at], values[at]),
                )


def _unreadable(registers: Registers, address: int, value: int) -> int:
    """The bits that need not read back: without its load bit, a VDAC is the chip's own (§12.2)."""
    for name in ("vdac_ld", "vdac_sc"):
        at, low, _ = registers.places[name]
        loaded = value >> registers.places["ld_" + name][1] & 1
        if at == address and (name in registers.map.WRITE_ONLY or not loaded):
            return 0xFF << low
    return 0


def build_polls(registers: Registers) -> None:
    """Give the watcher its programs, each as long as the gap after a frame allows."""
    driver, chip_map = registers.driver, registers.map
    watcher, blocks, count = driver.watcher, chip_map.POLL, driver.count
    reads = registers.split(
        [(chip, at, words, None) for chip in range(count) for at, words in blocks]
    )
    group = max(driver.plan.poll_chips, registers.fitting(reads) // len(blocks))
    watcher.polls = []
    for first in range(0, count, group):
        program = registers.program(reads[first * len(blocks) : (first + group) * len(blocks)])
        clear = None
        if chip_map.CLEAR:
            chips = range(first, min(count, first + group))
            clear = registers.program(
                registers.split([(chip, chip_map.CLEAR, 1, [0]) for chip in chips])
            )
        # No chip answers with this pattern, so each is judged at the first poll.
        watcher.polls.append((program, bytearray(b"\x55" * len(program.rx)), clear, first))

    known = registers.places
    places = [
        known.get(name, ()) for name in ("cali_done", "ot", "ot_int_src", "mis_vsync_int_src")
    ]
    places.append((chip_map.CLEAR, 0, 4) if chip_map.CLEAR else ())
    for name in ("ch_en", chip_map.OPEN, "led_open_idx", chip_map.SHORT, "led_short_idx"):
        places.append(known[name])
    address, words = chip_map.ONE_TIME
    places += [(address + at, 0, chip_map.WORD) for at in range(words)]
    watcher.steps = 2 * len(blocks)
    watcher.mask = bytearray(len(program.rx) * watcher.steps // len(program.bits))
    watcher.places = [_locate(registers, program, place) for place in places]


def _locate(registers: Registers, program: Any, place: tuple[int, ...]) -> bytes:
    """Where a field arrives in a poll, as (step, bit, width) triples. The mask gets its bits."""
    driver, chip_map = registers.driver, registers.map
    found: list[int] = []
    for at in range(0, len(place), 3):
        address, low, width = place[at : at + 3]
        for index, (first, words) in enumerate(chip_map.POLL):
            if first <= address < first + words:
                step = 2 * index
                bit = chip_map.HEAD + (address - first + 1) * chip_map.WORD - low - width
        found += [step, bit, width]
        # As Program.get has it: a step's last bits may arrive in the low end of their word.
        start, bits = program.rx_at(step) * 8 + bit, program.bits[step]
        early = max(0, min(width, (bits & ~31) - bit))
        skip = 32 - (bits & 31) if driver.port.LATE_TAIL else 0
        put_bits(driver.watcher.mask, start, early, 0xFFFF)
        put_bits(driver.watcher.mask, start + early + skip, width - early, 0xFFFF)
    return bytes(found)
