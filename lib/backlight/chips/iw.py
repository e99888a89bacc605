"""What the iW7023 and iW7032 share: start-up (§9.2, Fig. 9.6), frames (§14) and faults (§10)."""

from array import array
from time import ticks_diff, ticks_ms

from backlight.chips.driver import Driver
from backlight.chips.iw_bus import Registers
from backlight.errors import ChipError
from backlight.loader import load

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.bus import Program
    from backlight.chips.driver import Fault, Task
    from backlight.ports.port import Port

_INIT_MS = 200  # the datasheets give no figure
_CALIBRATION_MS = 8000  # four passes of 0.125 s at 2 ms a step, five times that at 10 ms
_POLL_MS = 30
_FAULT_FIELDS = ["cali_done", "ot", "ch_en", "led_open_idx", "led_short_idx"]


class IwDriver(Driver):
    NEEDS_VSYNC = EN_RESETS = True
    SET_UP_MODULES = ("chips.iw_raw",)

    def __init__(self, cfg: dict[str, Any], plan: dict[str, Any], port: Port) -> None:
        super().__init__(cfg, plan, port)
        self.chip = plan["map"]
        self.CHANNELS = self.chip.CHANNELS
        self.bits, self.width = self.chip.BITS, self.chip.WORD
        self.registers = Registers(self)
        self.images = [self.registers.blank() for _ in range(self.count)]  # what each chip holds
        self._control_at = array("H")
        self._stale: list[Program] = []

    def layout(self) -> tuple[list[int], list[int]]:
        word, head = self.chip.WORD, self.chip.HEAD
        channels: list[int] = []
        runs: list[int] = []
        self._control_at = array("H")
        step = 0
        for chip in range(self.count):
            for address, words, _ in self.registers.bursts(0, 1 + self.CHANNELS):
                for frame in self.port.frames:
                    frame.put(step, 0, head, self.chip.command(address, True, False))
                skip = 0 if address else 1  # register 0 is the control word
                if skip:
                    self._control_at.append(step)
                first = chip * self.CHANNELS + address + skip - 1
                channels.extend(range(first, first + words - skip))
                runs += [self.port.frames[0].at[step] * 8 + head + skip * word, words - skip]
                step += 2
        self.new_control()
        return channels, runs

    def new_control(self) -> None:
        """The control words have changed, so none of the three frames has the right ones."""
        self._stale = list(self.port.frames)

    def finish(self, frame: Program) -> None:
        if frame in self._stale:
            stale = self._stale  # a callback may replace it meanwhile
            for chip in range(self.count):
                frame.put(
                    self._control_at[chip], self.chip.HEAD, self.chip.WORD, self.images[chip][0]
                )
            stale.remove(frame)

    def live(self) -> list[int]:
        return [chip for chip in range(self.count) if chip not in self.dead]

    def probe(self) -> Task:
        self.dead.clear()
        self._hot: set[int] = set()
        self._kinds: list[dict[int, str]] = [{} for _ in range(self.count)]  # why a channel is off
        yield 10
        self.port.enable(1)
        yield 10
        return (yield from load("chips.iw_setup").probe(self, _INIT_MS))

    def start(self) -> Task:
        yield from load("chips.iw_setup").configure(self, True)
        started = ticks_ms()
        waiting = self.live()
        while waiting:
            if ticks_diff(ticks_ms(), started) > _CALIBRATION_MS:
                raise ChipError(
                    "calibration",
                    waiting[0],
                    "cali_done did not come within %d ms; check the LED supply and its feedback"
                    % _CALIBRATION_MS,
                )
            yield 10
            done = yield from self.registers.fields(waiting, ["cali_done"])
            waiting = [chip for chip, values in zip(waiting, done) if not values[0]]

    def update(self, cfg: dict[str, Any], plan: dict[str, Any]) -> Task:
        self.cfg, self.plan = cfg, plan
        # No frame may start before td0, old or new, while the chips change over.
        self.port.set_delay(max(self.port.delay_us, plan["delay_us"]))
        yield from load("chips.iw_setup").configure(self, False)
        self.refresh()
        yield self.port.nothing
        self.port.set_delay(plan["delay_us"])

    def watch(self) -> Task:
        polls = []
        reads = [
            [(chip, address, words, None) for address, words in self.chip.POLL]
            for chip in range(self.count)
        ]
        for first, end in self.batches([self.registers.steps(each) for each in reads]):
            program = self.registers.program([each for chip in reads[first:end] for each in chip])
            polls.append((program, bytearray(b"\x55" * len(program.rx)), first, end))
        del reads
        pause = _POLL_MS if len(polls) == 1 else 0
        while True:
            for index in range(len(polls)):
                program, seen, first, end = polls[index]
                yield program
                if program.rx != seen:
                    yield from self._inspect_changed(program.rx, seen, first, end)
                yield pause

    def _inspect_changed(self, now: bytearray, seen: bytearray, first: int, end: int) -> Task:
        size = len(seen) // (end - first)
        for chip in range(first, end):
            at = (chip - first) * size
            if now[at : at + size] != seen[at : at + size]:
                yield from self._inspect(chip)
        seen[:] = now

    def _inspect(self, chip: int) -> Task:
        """Its status has changed: see whether it still holds its set-up, and what it flags."""
        setup = load("chips.iw_setup")
        health = yield from setup.health(self, chip)
        if chip in self.dead:
            if health != "chip_missing":
                raise ChipError("chip_reset", chip, "the chip answers again")
            return
        if health == "chip_missing":
            self.dead.add(chip)
            if not self.live():
                raise ChipError(
                    "chip_missing", chip, "no chip answers; check their supply, EN and MISO"
                )
            self.report(chip, [("chip_missing", None)])
            return
        flags = list(self.chip.FLAGS)
        calibrated, hot, enabled, open_at, short_at, opens, shorts = (
            yield from self.registers.fields([chip], _FAULT_FIELDS + flags)
        )[0]
        was_hot = chip in self._hot
        if health or not (calibrated or hot or was_hot):
            raise ChipError("chip_reset", chip, "the chip has lost its set-up")
        if hot:
            self._hot.add(chip)
        elif calibrated:  # it calibrates again after cooling (§10)
            self._hot.discard(chip)

        faults: list[Fault] = [("over_temperature", None)] if hot else []
        kinds = self._kinds[chip]
        for channel in range(self.CHANNELS):
            if enabled >> channel & 1:
                kinds.pop(channel, None)
                continue
            if shorts and (short_at == channel or not opens) and channel not in kinds:
                kinds[channel] = "short"
            elif opens and (open_at == channel or channel not in kinds):
                kinds[channel] = "open"
            if channel in kinds:
                faults.append((kinds[channel], channel))
        if self.chip.CLEAR and (opens or shorts or hot or was_hot):
            yield from self.registers.transact([(chip, self.chip.CLEAR, 1, [0x0F])])
        self.report(chip, faults)

    def names(self) -> list[str]:
        return self.registers.names()

    def read(self, chip: int, names: list[Any]) -> Task:
        return (yield from self.registers.fields([chip], names))[0]

    def write(self, chip: int, name: Any, value: int) -> Task:
        yield from load("chips.iw_raw").write(self, chip, name, value)


DRIVER = IwDriver
