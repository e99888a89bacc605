"""Finding the iW chips and setting them up (§9.2, Fig. 9.6)."""

from math import ceil
from time import ticks_diff, ticks_ms

from backlight.chips.iw.bus import Bus, command, misread
from backlight.chips.iw.fields import Fields, join
from backlight.chips.iw.limits import boost, excess
from backlight.errors import ChipError
from backlight.ports.bus import put_bits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.chips.iw import IwDriver
    from backlight.chips.iw.bus import Request
    from backlight.chips.iw.fields import Image
    from backlight.chips.iw.registers import Place
    from backlight.ports.bus import Program

TRANSIENT = True


def probe(driver: IwDriver) -> Task:
    """Wait for init_done, look at the reset values, and prove each chip by writing to it."""
    bus, fields, cfg = Bus(driver), Fields(driver.cfg, driver.plan), driver.cfg
    driver.dead.clear()
    yield cfg["drive.reset_ms"]
    driver.port.enable(1)
    if not bus.read_back:
        yield cfg["drive.init_ms"]
        return []
    started = ticks_ms()
    # The status comes first, so that with init_done the rest is valid.
    blocks = ((0x100, 1), (0x000, 2), (0x050, 6), fields.chip.ONE_TIME)
    found: dict[int, dict[int, int]] = {}
    waiting = bus.live()
    late = False
    while waiting and not late:
        yield 10
        late = ticks_diff(ticks_ms(), started) > cfg["drive.init_ms"]
        found.update((yield from bus.read(waiting, blocks)))
        waiting = [
            chip
            for chip in waiting
            if _silent(driver, found[chip]) or not join(fields.places["init_done"], found[chip].get)
        ]

    errors = []
    for chip in range(driver.count):
        held = found[chip]
        if _silent(driver, held):
            driver.dead.add(chip)
            if not bus.live():
                level = "high" if held[0x100] else "low"
                message = (
                    "MISO reads %s for every chip; check the MISO wire, the chips' supply, EN "
                    "and SCK"
                )
                return [ChipError("miso_" + level, None, message % level)]
            message = "no answer on the select at GPIO %d; check that wire and the chip's supply"
            errors.append(ChipError("chip_missing", chip, message % cfg["pins.cs"][chip]))
            continue
        message = _unexpected(fields, driver.images[chip], held)
        if message and fields.chip.COLUMNS_LOST:
            message += "; check the chip's type and MOSI, or set drive.fields or drive.reset_values"
            errors.append(ChipError("register_map", chip, message))
        elif chip in waiting:
            message = (
                "init_done did not come within drive.init_ms (0x100 reads 0x%x); "
                "check EN, VSYNC, MOSI and the chip's supply"
            )
            errors.append(ChipError("init", chip, message % held[0x100]))
        elif message:
            _warn(driver, chip, message + "; drive.reset_values can say that this is right")

    # Only a chip that has passed is written to, for that makes it one that we have set up.
    chips = [chip for chip in bus.live() if all(error.chip != chip for error in errors)]
    address = fields.place("td_dg1")[0]
    order = ([0x155], None, [0x2AA], None)
    answers = yield from bus.transact([(chip, address, 1, it) for chip in chips for it in order])
    for index, chip in enumerate(chips):
        for at, wanted in ((1, 0x155), (3, 0x2AA)):
            value = answers[4 * index + at][0]
            if value & 0x3FF != wanted:
                errors.append(misread(chip, address, value, wanted))
                break
    return errors


def _silent(driver: IwDriver, held: dict[int, int]) -> bool:
    return held[0x100] == held[0x0A1] and held[0x100] in (0, (1 << driver.width) - 1)


def _unexpected(fields: Fields, image: Image, held: dict[int, int]) -> str:
    """The reset values that differ from our map's, in words.

    EN may leave the registers as they were. A chip that has been set up before shows it in
    fields whose place is certain, and has no reset values to look at.
    """
    if (
        any(join(fields.place(name), held.get) for name in ("td0", "td_dg1", "cali_time_step"))
        or held[1] != fields.chip.RESET_BRIGHTNESS
        or all(held[0x0A0 + at] == image[1 + at] for at in range(4))
    ):
        return ""
    expected = dict(fields.chip.RESET_VALUES)
    expected.update(fields.cfg["drive.reset_values"] or {})
    wrong = []
    for name in sorted(expected):
        value = join(fields.places[name], held.get)
        if value != expected[name]:
            wrong.append("%s is %d, not %d" % (name, value, expected[name]))
    return "after reset " + ", ".join(wrong) if wrong else ""


def _warn(driver: IwDriver, chip: int, message: str) -> None:
    if (message, chip) not in driver.warnings:  # as it is at a second calibration
        driver.warn(chip, message)


def start(driver: IwDriver, images: list[Image] | None = None) -> Task:
    """Write these images, or the plan's. The last user-mode register starts the calibration,
    which lights the LEDs, so everything that sets a current or a duty is verified before it."""
    bus, cfg, plan = Bus(driver), driver.cfg, driver.plan
    fields = Fields(cfg, plan)
    chip, chips = fields.chip, bus.live()
    watcher = driver.watcher
    if not images:
        images, watcher.faults = bus.planned(), [[]] * driver.count
        driver.bases = [plan.basis] * driver.count
    loaded = images
    # Calibration lights the LEDs with the brightness registers (§9.2), which may hold a picture.
    code = ceil((cfg["drive.calibration_percent"] or 10) / 100 * (1 << chip.BITS))
    bypass = fields.get(images[0], "cali_cfg")
    if bypass:  # load the VDACs, even those that are to adjust afterwards (Fig. 9.7)
        code = 0
        loaded = [fields.put(image, {"ld_vdac_ld": 1, "ld_vdac_sc": 1}) for image in images]
    others: list[Request] = [
        (each, address, 1, [word])
        for address, word in sorted(plan.writes.items())
        for each in chips
    ]

    yield from bus.transact([write for write in others if write[1] not in chip.LIVE])
    writes = bus.writes(loaded)
    for each in chips:
        writes[0].append((each, 0, 1 + chip.CHANNELS, [loaded[each][0]] + [code] * chip.CHANNELS))
    yield from bus.store(writes[0])
    yield from bus.store(sum(writes[1:-1], []))
    yield from bus.transact([write for write in others if write[1] in chip.LIVE])
    if fields.get(images[0], "clk_sel") == 3:  # ten whole frames, for the PLL to lock
        yield int(11_000 / cfg["vsync.hz"])
    yield from bus.store(writes[-1])
    bus.hold(loaded)

    watcher.starting, watcher.hot, watcher.lost = set(range(driver.count)), set(), set()
    enabled = plan.writes.get(0x101, -1) if chip.LIVE else -1  # ch_en
    off: dict[int, Any] = {each: None for each in range(chip.CHANNELS) if not enabled >> each & 1}
    watcher.off = [dict(off) for _ in images]
    if bus.read_back:
        prepare(bus)
        yield from _calibrated(bus, fields)
    else:
        # §9.2: for each mode and supply 20 ms, 64 steps down and 4 back. Allow a tenth more.
        step_ms = 10 if fields.get(images[0], "cali_time_step") else 2
        longest_ms = 22 * (20 + 68 * step_ms * cfg.get("drive.boost_groups", 1)) // 10
        yield cfg["drive.calibration_wait_ms"] or (50 if bypass else longest_ms)
    if bypass:
        yield from bus.store(sum(bus.writes(images, loaded), []))
        bus.hold(images)
    if not bus.read_back:
        prepare(bus)


def _calibrated(bus: Bus, fields: Fields) -> Task:
    """Wait for cali_done. The IDACs then show how much the chip really adds to a current."""
    driver, timeout_ms = bus.driver, bus.cfg["drive.calibration_ms"]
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
    found = yield from bus.read(bus.live(), (fields.chip.IDACS,))
    for chip, held in found.items():
        if not any(held.values()):
            continue
        image = driver.images[chip]
        percent = (4 >> fields.get(image, "idac_hf_en")) * max(
            join(fields.chip.numbered(fields.places, "idac", channel), held.get)
            for channel in range(driver.CHANNELS)
        )
        if percent > boost(fields, image):
            message = "calibration has raised an IDAC by %d %%, and the settings allow %d %%"
            message %= percent, boost(fields, image)
            why = bus.cfg.get("drive.check_idacs") and excess(fields, image, False, percent)
            if why:
                message += ": %s; correct drive.fields" % why[1]
                raise ChipError("register_map", chip, message)
            _warn(driver, chip, message)


def prepare(bus: Bus) -> None:
    """Give the watcher its programs, each as long as the gap after a frame allows."""
    driver, fields = bus.driver, Fields(bus.cfg, bus.plan)
    chip = fields.chip
    watcher, count = driver.watcher, driver.count
    watcher.polls, watcher.writes = [], []
    if not bus.read_back:
        watcher.pause_ms = 1000
        transfers = bus.split(sum(bus.writes(driver.images), []))
        while transfers:
            size = bus.fitting(transfers)
            watcher.writes.append(bus.program(transfers[:size]))
            transfers = transfers[size:]
        return

    watcher.pause_ms = 20 - int(1000 / bus.cfg["vsync.hz"])  # the sweep takes a frame
    blocks = (chip.ONE_TIME, (0x050, 2)) + chip.STATUS
    reads = bus.split([(each, at, words, None) for each in range(count) for at, words in blocks])
    # The whole gap, if it takes that to go round the chips in two frames
    size = max(bus.fitting(reads), bus.fitting(reads[: (count + 1) // 2 * len(blocks)], 1))
    group = watcher.group = max(1, size // len(blocks))
    for first in range(0, count, group):
        program = bus.program(reads[first * len(blocks) : (first + group) * len(blocks)])
        clear = None
        if chip.CLEAR:
            chips = range(first, min(count, first + group))
            clear = bus.program(bus.split([(each, chip.CLEAR, 1, [0]) for each in chips]))
        # No chip answers with this pattern, so each is judged at the first poll.
        watcher.polls.append((program, bytearray(b"\x55" * len(program.rx)), clear, first))
    watcher.steps, watcher.slot = 2 * len(blocks), fields.slot(0x050)
    watcher.mask = bytearray(len(program.rx) * watcher.steps // len(program.bits))

    places = [
        fields.place(name)
        for name in (0x100, 0x0A1, "cali_done", "ot", "ot_int_src", "mis_vsync_int_src")
    ]
    places.append((chip.CLEAR, 0, 4) if chip.CLEAR else ())
    for name in ("ch_en", chip.OPEN, "led_open_idx", chip.SHORT, "led_short_idx"):
        places.append(fields.places[name])
    watcher.places = [_locate(bus, program, blocks, place) for place in places]
    for address, words in blocks[:2]:
        for at in range(words):
            _locate(bus, program, blocks, (address + at, 0, chip.WORD))

    # A piece is read by the first transfer of a poll, or by the second if it is that short.
    watcher.sweep = []
    for first, words in chip.LISTED:
        if first and fields.slot(first) > blocks[0][1]:
            index = int(words == 2)
            address, size = blocks[index]
            usual = command(bus.plan, address)
            for at in range(2 * (first == 0x050), words, size):
                address = first + min(at, words - size)
                own = command(bus.plan, address)
                watcher.sweep.append((2 * index, fields.slot(address), usual, own))


def _locate(bus: Bus, program: Program, blocks: Any, place: Place) -> bytes:
    """Where a field arrives in a poll, as (step, bit, width) triples. The mask gets its bits."""
    driver = bus.driver
    found: list[int] = []
    for at in range(0, len(place), 3):
        address, low, width = place[at : at + 3]
        for index, (first, words) in enumerate(blocks):
            if first <= address < first + words:
                step = 2 * index
                bit = driver.head + (address - first + 1) * driver.width - low - width
        found += [step, bit, width]
        # As Program.get has it: a step's last bits may arrive in the low end of their word.
        start, bits = program.rx_at(step) * 8 + bit, program.bits[step]
        early = max(0, min(width, (bits & ~31) - bit))
        skip = 32 - (bits & 31) if driver.port.LATE_TAIL else 0
        put_bits(driver.watcher.mask, start, early, 0xFFFF)
        put_bits(driver.watcher.mask, start + early + skip, width - early, 0xFFFF)
    return bytes(found)


def recalibrate(driver: IwDriver, images: list[Image]) -> Task:
    """The chips calibrate only after a reset (Fig. 9.6), and all share EN."""
    dead = set(driver.dead)
    driver.port.enable(0)
    driver.port.stream(False)
    for error in (yield from probe(driver)):
        if error.chip not in dead:
            raise error
    if driver.dead != dead:
        raise ChipError("chip_reset", min(dead - driver.dead), "the chip answers again")
    yield from start(driver, images)
    driver.port.stream(True)
