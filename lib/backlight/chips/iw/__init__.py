"""The driver of the iW7023 and iW7032, and their frames (§14).

Only this module and iw_watch stay on the heap while the panel runs. The register maps, and
the code that sets the chips up or changes them, are loaded when they are needed.
"""

from backlight.chips.driver import Driver
from backlight.chips.iw.watch import Watch
from backlight.loader import forget, load
from backlight.ports.bus import put_bits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.chips.iw.bus import Registers
    from backlight.ports.bus import Program
    from backlight.ports.port import Port


class IwDriver(Driver):
    NEEDS_VSYNC = EN_RESETS = True
    SET_UP_MODULES = (
        "chips.iw.iw7023",
        "chips.iw.iw7032",
        "chips.iw.bus",
        "chips.iw.change",
        "chips.iw.limits",
        "chips.iw.access",
        "chips.iw.setup",
    )

    def __init__(self, cfg: dict[str, Any], plan: dict[str, Any], port: Port) -> None:
        super().__init__(cfg, plan, port)
        self.CHANNELS = plan.channels
        self.bits, self.width, self._head = plan.word
        # The settings that each chip holds, control word first. Chips that hold the same share
        # an image, so one is replaced and never changed.
        self.images: dict[int, array[int]] = {}
        self.watcher = Watch(self)
        self._stale: list[Program] = []
        load("chips.iw.setup")  # now, and not deep in a callback

    def layout(self) -> tuple[list[int], list[int]]:
        channels: list[int] = []
        runs: list[int] = []
        frames, head = self.port.frames, self._head
        step = 0
        for chip in range(self.count):
            for address, words, command in self.plan.bursts:
                for frame in frames:
                    frame.put(step, 0, head, command)
                skip = 0 if address else 1  # register 0 is the control word
                first = chip * self.CHANNELS + address + skip - 1
                channels.extend(range(first, first + words - skip))
                runs += [frames[0].at[step] * 8 + head + skip * self.width, words - skip]
                step += 2
        self.new_control()
        return channels, runs

    def new_control(self) -> None:
        """The control words have changed, so none of the frames has the right ones."""
        self._stale = list(self.port.frames)

    def finish(self, frame: Program) -> None:
        if self._stale:
            self._put_control(frame)

    def _put_control(self, frame: Program) -> None:
        stale = self._stale  # a callback may replace it meanwhile
        if frame in stale:
            for chip in range(self.count):
                if chip in self.images:
                    self._put_word(frame, chip)
            stale.remove(frame)

    def _put_word(self, frame: Program, chip: int) -> None:
        """Apart from its caller, whose call frame would otherwise go on the heap."""
        step = chip * 2 * len(self.plan.bursts)
        put_bits(frame.tx, frame.at[step] * 8 + self._head, self.width, self.images[chip][0])

    def live(self) -> list[int]:
        return [chip for chip in range(self.count) if chip not in self.dead]

    def probe(self) -> Task:
        self.dead.clear()
        self.watcher = Watch(self)
        return (yield from load("chips.iw.setup").probe(self._registers()))

    def start(self) -> Task:
        yield from load("chips.iw.setup").start(self._registers())

    def update(self, cfg: dict[str, Any], plan: dict[str, Any]) -> Task:
        self.cfg, self.plan = cfg, plan
        return self._job(load("chips.iw.change").update(self._registers()))

    def watch(self) -> Task:
        return self.watcher.run()

    def names(self) -> list[str]:
        names = self._registers().names()
        forget(*self.SET_UP_MODULES)
        return names

    def read(self, chip: int, names: list[Any]) -> Task:
        return self._job(self._registers().fields(chip, names))

    def write(self, chip: int, name: Any, value: int) -> Task:
        return self._job(load("chips.iw.access").write(self._registers(), chip, name, value))

    def status(self) -> dict[str, Any]:
        return {name: getattr(self.plan, name) for name in ("pwm_bits", "td0_us", "peak_ma")}

    def _registers(self) -> Registers:
        registers: Registers = load("chips.iw.bus").Registers(self)
        return registers

    def _job(self, task: Task) -> Task:
        """The task keeps its modules alive until it ends."""
        forget(*self.SET_UP_MODULES)
        return task


DRIVER = IwDriver
