"""Writes what was learnt as a board file, with a comment on how sure each part is."""

import math
import textwrap
from dataclasses import dataclass, field

import numpy as np

from backlightctl.capture import spi
from backlightctl.capture.learn.layout import REVERSED, Layout, Reading
from backlightctl.capture.learn.traffic import Traffic
from backlightctl.capture.trace import Ints

UNCHECKED = "# unchecked = true"
CERTAIN, GUESS, UNKNOWN = "Certain", "Guess", "Not understood"

_FADE = "a slow fade from black to full white"
_RAMP = "a grey ramp that moves from left to right"
_LEAST_HZ = 48
_MOST_WAIT_US = 500
_LEAST_PAUSE_MS = 1
_MOST_PAUSE_MS = 10_000
_MOST_WRITES = 500
_MOST_DARK = 16
_WIDTH = 98


@dataclass(frozen=True)
class Finding:
    verdict: str
    text: str
    capture_next: str = ""

    def __str__(self) -> str:
        advice = f" To settle it, capture {self.capture_next}." if self.capture_next else ""
        return f"{self.verdict}: {self.text}.{advice}"


@dataclass
class BoardFile:
    lines: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def text(self) -> str:
        return "\n".join(self.lines) + "\n"

    def note(self, verdict: str, text: str, capture_next: str = "") -> None:
        self.findings.append(Finding(verdict, text, "" if verdict == CERTAIN else capture_next))
        self.comment(str(self.findings[-1]))

    def comment(self, text: str) -> None:
        self.lines += textwrap.wrap(text, _WIDTH, initial_indent="# ", subsequent_indent="#   ")

    def add(self, *lines: str) -> None:
        self.lines += lines

    def add_list(self, key: str, entries: list[str]) -> None:
        if len(entries) == 1:
            self.add(f'{key} = ["{entries[0]}"]')
        else:
            self.add(f"{key} = [", *(f'    "{entry}",' for entry in entries), "]")


def describe(traffic: Traffic, layout: Layout, name: str, mode_given: bool) -> BoardFile:
    file = BoardFile()
    file.comment(
        "Learnt from a capture by `backlightctl learn`. Read docs/captures.md before you connect "
        "LEDs; docs/chips/described.md has the keys."
    )
    roles = traffic.bus.roles
    file.note(GUESS if roles.guessed else CERTAIN, f"the wires are {roles.describe()}")
    file.add("", "format = 1", f'name = "{name}"', 'mcu = "rp2040"', 'chip = "described"')
    file.add(f"count = {traffic.selects}", "")
    file.add("[pins]                      # defaults for a Pico: change them to suit your wiring")
    file.add("sck = 2", "mosi = 3", f"cs = {list(range(8, 8 + traffic.selects))}", "vsync = 6")
    file.add("en = 5                      # the LED supply's enable; leave it out if there is none")
    _vsync(file, traffic)
    _zones(file, layout.reading.channels * traffic.selects)
    file.add("", "[drive]")
    _bus(file, traffic, layout, mode_given)
    _start(file, traffic, layout.reading)
    _frame(file, layout)
    _levels(file, layout)
    _checksum(file, layout)
    _dark(file, traffic, layout.reading)
    file.add("", "[limits]")
    file.comment(
        "Nothing here knows or limits the LED current. The board starts only once you uncomment "
        "the next line; do that when the supply itself limits the current."
    )
    file.add(UNCHECKED)
    return file


def _sure(condition: object) -> str:
    return CERTAIN if condition else GUESS


def _vsync(file: BoardFile, traffic: Traffic) -> None:
    pace = traffic.pace()
    hz = pace.vsync_hz or pace.hz or 0
    file.add("", "[vsync]")
    if pace.vsync_hz is None:
        said = f"there is no VSYNC in the capture; frames come at {hz:.2f} Hz"
        file.note(GUESS, said, "VSYNC too, if the cable has it")
    else:
        file.note(
            CERTAIN, f"VSYNC runs at {hz:.2f} Hz, and its pulse begins with a {pace.edge} edge"
        )
        if pace.hz and abs(pace.hz / hz - 1) > 0.1:
            said = f"frames come at {pace.hz:.2f} Hz, and the firmware sends one for each VSYNC"
            file.note(GUESS, said)
    if pace.vsync_hz is None:
        if hz < _LEAST_HZ:
            file.note(GUESS, f"the board also takes {_LEAST_HZ} Hz, the firmware's lowest rate")
        file.add('source = "generated"', f"hz = {max(_LEAST_HZ, round(hz))}")
    else:
        file.add('source = "external"         # with no video source: "generated", and whole Hz')
        file.add(f"hz = {round(hz) if abs(hz - round(hz)) < hz / 2000 else round(hz, 2)}")
    if pace.edge == "falling":
        file.add('edge = "falling"')
    spare = 1 - ((pace.delay_us or 0) + pace.burst_us) * hz / 1e6
    if spare < 0.2:
        file.add("jitter_percent = 1          # the frame leaves little of the period free")


def _zones(file: BoardFile, zones: int) -> None:
    rows = max(each for each in range(1, math.isqrt(zones) + 1) if zones % each == 0)
    file.add("", "[zones]")
    file.note(GUESS, "the rows and columns, which no capture shows; `pattern walk` does")
    file.add(f"rows = {rows}", f"cols = {zones // rows}")


def _bus(file: BoardFile, traffic: Traffic, layout: Layout, mode_given: bool) -> None:
    bus, pace = traffic.bus, traffic.pace()
    agreement = spi.guess_mode(bus.roles.wires["sck"], bus.roles.wires["mosi"])[1]
    file.note(_sure(mode_given or agreement > 0.95), f"SPI mode {bus.mode}", "at a higher rate")
    file.add(f"spi_mode = {bus.mode}")
    order = "lsb-first" if layout.reading.lsb_first else "msb-first"
    file.note(_sure(layout.settles(lambda each: each.lsb_first)), f"bytes go {order}", _FADE)
    file.add(f'bit_order = "{order}"')

    frames = traffic.transfers[np.sort(traffic.frames, axis=1)]
    hz = np.median((frames["bits"] - 1) * 1e9 / (frames["last_ns"] - frames["first_ns"]))
    file.note(CERTAIN, f"the clock makes {hz / 1e6:.4g} MHz, with any pauses between bytes")
    file.add(f"bus_hz = {int(float(f'{hz:.3g}')):_}")
    if bus.select_level:
        file.add('select = "high"')
    waits = {"gap_us": frames["start_ns"][:, 1:] - frames["end_ns"][:, :-1]}
    if bus.roles.selects():
        waits["lead_us"] = frames["first_ns"] - frames["start_ns"]
        waits["hold_us"] = frames["end_ns"] - frames["last_ns"]
    else:
        file.comment("The capture has no select wire, so leave pins.cs unconnected.")
    for key, waits_ns in waits.items():
        if waits_ns.size and (wait_us := round(float(np.median(waits_ns)) / 1000, 1)) > 0:
            if key != "hold_us" or wait_us > 2e6 / hz:  # the ports hold for about a bit anyway
                if wait_us > _MOST_WAIT_US:
                    file.note(GUESS, f"{key} can be less than the capture's {wait_us:g}")
                file.add(f"{key} = {min(wait_us, _MOST_WAIT_US):g}")
    if pace.delay_us is None:
        file.note(GUESS, "the frame's place after VSYNC", "VSYNC too")
    else:
        span = " to ".join(dict.fromkeys(f"{us:.0f}" for us in (pace.earliest_us, pace.latest_us)))
        file.note(CERTAIN, f"frames start {span} us after VSYNC")
    several = (pace.hz or 0) > 1.5 * (pace.vsync_hz or 0)  # frames for each VSYNC
    delay_us = pace.earliest_us if several else pace.delay_us
    file.add(f"delay_us = {40 if delay_us is None else max(5, round(delay_us))}")


def _hex(data: bytes) -> str:
    return data.hex(" ").upper()


def writes(
    traffic: Traffic, numbers: Ints, reading: Reading, select: int = 0
) -> list[tuple[int, bytes]]:
    """Those of these transfers that go to one select in whole bytes, each with its number."""
    transfers = traffic.transfers[numbers]
    numbers = numbers[(transfers["select"] == select) & (transfers["bits"] % 8 == 0)]
    order = REVERSED.tobytes() if reading.lsb_first else None
    return [(number, traffic.data(number).translate(order)) for number in numbers.tolist()]


def _start(file: BoardFile, traffic: Traffic, reading: Reading) -> None:
    before, among, _ = traffic.others()
    found = writes(traffic, before, reading)
    transfers, first_frame = traffic.transfers, int(traffic.frames.min())
    power_on = "from before the television is switched on"
    period_ns = 1e9 / (traffic.pace().hz or 1)
    # The end of a frame that the capture has cut, or polls such as come among the others
    usual = {*traffic.sizes, *(transfers["bits"][among] // 8).tolist()}
    leftover = all(len(data) in usual for _, data in found)
    if leftover and transfers["start_ns"][first_frame] < 1.5 * period_ns:
        file.note(GUESS, "there is no start-up: the capture begins among the frames", power_on)
        found = []
    elif len(found) > _MOST_WRITES:
        file.note(UNKNOWN, f"{len(found)} transfers before the first frame, too many to replay")
        found = []
    elif not found:
        file.note(CERTAIN, "no write comes before the first frame")
    else:
        whole = transfers["start_ns"][0] > period_ns / 2
        file.note(_sure(whole), f"the start-up is these {len(found)} writes", power_on)
        by_select = {
            tuple(data for _, data in writes(traffic, before, reading, select))
            for select in range(traffic.selects)
        }
        if len(by_select) > 1:
            file.note(UNKNOWN, "the selects get different writes; here all get those of cs0")
        if odd := np.count_nonzero(transfers["bits"][before] % 8):
            file.note(
                UNKNOWN, f"{odd} transfers of the start-up are no whole bytes, and are left out"
            )
    entries, previous_ns = [], None
    enable = traffic.bus.roles.wires.get("en")
    if enable and (rises := enable.ns(1)[enable.ns(1) < transfers["start_ns"][0]]).size:
        previous_ns = int(rises[-1])
    for number, data in [*found, (first_frame, b"")] if found else []:
        if previous_ns is not None:
            pause_ms = (transfers["start_ns"][number] - previous_ns) / 1e6
            while pause_ms >= _LEAST_PAUSE_MS:
                entries.append(f"wait {min(math.ceil(pause_ms - 0.05), _MOST_PAUSE_MS)} ms")
                pause_ms -= _MOST_PAUSE_MS
        previous_ns = transfers["end_ns"][number]
        entries += [_hex(data)] if data else []
    if entries:
        file.add_list("start", entries)
    if len(among):
        sample = _hex(traffic.data(int(among[0]))[:8])
        said = f"the board does without {len(among)} other transfers among the frames ({sample}...)"
        file.note(GUESS, said)


def _frame(file: BoardFile, layout: Layout) -> None:
    reading, entries, dark_bytes = layout.reading, [], 0
    for index, rows in enumerate(layout.transfers):
        usual = bytes(int(np.bincount(column).argmax()) for column in rows.T)
        parts = [
            (run.at, reading.format.size(run.count), f"levels*{run.count}")
            for run in reading.runs
            if run.transfer == index
        ]
        if reading.checksum and index in reading.checksum_at:
            parts.append((reading.checksum_at[index], reading.checksum.size, "checksum"))
        words, at = [], 0
        for first, size, word in parts:
            words += [_hex(usual[at:first]), word]
            at = first + size
            if word != "checksum":
                end = reading.checksum_at.get(index, len(usual))
                for beside in (usual[:first][::-1], usual[at:end]):
                    dark_bytes += len(beside) - len(beside.lstrip(b"\0"))
        entries.append(" ".join(filter(None, [*words, _hex(usual[at:])])))

    sizes = " + ".join(str(rows.shape[1]) for rows in layout.transfers[:8])
    file.note(CERTAIN, f"a frame has {sizes}{' + ...' * (len(entries) > 8)} bytes")
    codes = layout.codes()
    still = int(np.sum(np.ptp(codes, axis=0) == 0))
    by_mean = reading.checksum and reading.checksum.kind.startswith("mean")
    could_hide = not by_mean and dark_bytes >= reading.format.size(1)
    said = f"{reading.channels} of its values are levels"
    said += f"; {still} of them never changed" * bool(still)
    said += f"; {dark_bytes} zero bytes beside them may be zones that stayed dark" * could_hide
    places = layout.settles(lambda each: each.runs)
    file.note(_sure(places and not still and not could_hide), said, f"{_FADE}, then {_RAMP}")
    for index, at in reading.unknown:
        said = f"byte {at} of transfer {index} changes, but is no level and no known checksum"
        file.note(UNKNOWN, said + "; it is sent as its usual value, and the board may refuse that")
    file.add_list("frame", entries)


def _levels(file: BoardFile, layout: Layout) -> None:
    form = layout.reading.format
    top = int(layout.codes().max())
    others = {each.format for each in layout.rivals} - {form}
    if top == (1 << form.bits) - 1:  # full scale was seen, so no wider word is needed
        others = {
            each
            for each in others
            if (each.width, each.low_first) != (form.width, form.low_first) or form.bits == 16
        }
    said = f"a level is {form.describe()}"
    if others:
        rival = min(
            (each for each in layout.rivals if each.format in others), key=lambda each: each.cost
        )
        said += f"; {rival.channels} levels of {rival.format.describe()} fit about as well"
    file.note(_sure(not others), said, f"{_FADE}, then {_RAMP}")
    file.add(f"bits = {form.bits}")
    if form.packing != "packed":
        file.add(f'packing = "{form.packing}"')
    if form.width > 8:
        file.add(f'byte_order = "{"low" if form.low_first else "high"}-first"')
    file.note(GUESS, "a level of 0 is dark; if black sends all ones, add inverted = true", "black")


def _checksum(file: BoardFile, layout: Layout) -> None:
    reading, rule = layout.reading, layout.reading.checksum
    codes = layout.codes()
    # Of a plain grey much is a function, and one lit zone that moves leaves every sum as it was.
    enough = len(np.unique(codes.sum(axis=1))) >= 8 and np.ptp(codes, axis=1).any()
    if rule is None:
        if not reading.unknown:
            alone = layout.settles(lambda each: each.unknown)
            said = "there is no checksum" + "; the last level may be one of a rare kind" * (
                not alone
            )
            file.note(_sure(enough and alone), said, "a film")
        return
    alone = layout.settles(lambda each: each.checksum)
    said = f"the checksum is {rule.kind}, which holds for {layout.distinct} different frames"
    file.note(_sure(enough and alone), said, "a film")
    file.add(f'checksum = "{rule.kind}"')
    if rule.start:
        file.add(f"checksum_from = {rule.start}")
    for key, value in (("poly", rule.poly), ("init", rule.init), ("xor", rule.xor)):
        if value:
            file.add(f"checksum_{key} = 0x{value:0{2 * rule.size}X}")
    if rule.reflected:
        file.add("checksum_reflected = true")
    if rule.size == 2:
        file.add(f'checksum_order = "{"low" if rule.low_first else "high"}-first"')


def _dark(file: BoardFile, traffic: Traffic, reading: Reading) -> None:
    after = traffic.others()[2]
    found = writes(traffic, after, reading)
    stopped_ns = traffic.bus.capture.length_ns - traffic.transfers["end_ns"][traffic.frames.max()]
    if found and len(found) <= _MOST_DARK and stopped_ns > 2e9 / (traffic.pace().hz or 1):
        file.note(GUESS, "these writes, which come after the last frame, switch the board off")
        file.add_list("dark", [_hex(data) for _, data in found])
    else:
        said = "a black frame and pins.en are all that it takes to go dark"
        file.note(GUESS, said, "the television as it is switched off")
