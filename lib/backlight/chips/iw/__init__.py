"""The driver of the iW7023 and iW7032, and their frames (§14).

Only this module and `watch` stay on the heap while the panel runs.
"""

from backlight import loader
from backlight.chips.driver import Driver
from backlight.chips.iw.watch import Watch
from backlight.errors import Error
from backlight.ports.bus import put_bits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

    from backlight.board.plan import Settings
    from backlight.chips.driver import Task
    from backlight.chips.iw.plan import IwPlan
    from backlight.ports.bus import Program
    from backlight.ports.port import Port


class IwDriver(Driver):
    NEEDS_VSYNC = EN_RESETS = True
    plan: IwPlan
    # As the plan has them, but for each chip, since a raw write changes one chip's
    masks: list[array[int]]
    bases: list[list[int | None]]

    def __init__(self, cfg: Settings, plan: IwPlan, port: Port) -> None:
        super().__init__(cfg, plan, port)
        self.CHANNELS = plan.channels
        self.bits, self.width, self.head = plan.word
        self.images = plan.images * (self.count // len(plan.images))  # what each chip holds
        self.stale: list[Program] = []  # frames whose control words are not those of the images
        self.watcher = Watch(self)
        self._start: Any = None

    def layout(self) -> tuple[list[int], list[int]]:
        channels: list[int] = []
        runs: list[int] = []
        frames = self.port.frames
        step = 0
        for chip in range(self.count):
            for address, words, command in self.plan.bursts:
                for frame in frames:
                    frame.put(step, 0, self.head, command)
                skip = 0 if address else 1  # register 0 is the control word
                first = chip * self.CHANNELS + address + skip - 1
                channels.extend(range(first, first + words - skip))
                runs += [frames[0].at[step] * 8 + self.head + skip * self.width, words - skip]
                step += 2
        self.stale = list(frames)
        return channels, runs

    def finish(self, frame: Program) -> None:
        stale = self.stale  # a callback may replace it meanwhile
        if frame in stale:
            for chip in range(self.count):
                self._put(frame, chip)
            stale.remove(frame)

    def _put(self, frame: Program, chip: int) -> None:
        """Apart from its caller, whose call frame would otherwise go on the heap."""
        step = chip * 2 * len(self.plan.bursts)
        put_bits(frame.tx, frame.at[step] * 8 + self.head, self.width, self.images[chip][0])

    def dark(self) -> Program:
        self._start = None  # whatever the last probe found, it is not followed by a start
        return self.port.nothing

    def probe(self) -> Task:
        with loader.borrowing:
            from backlight.chips.iw import setup
        self._start = setup.start  # or the module would be loaded twice
        return setup.probe(self)

    def start(self) -> Task:
        task: Task = self._start(self)
        self._start = None
        return task

    def update(self, cfg: Settings, plan: Any) -> Task:
        if self.uncalibrated([plan.basis] * self.count):
            raise Error("not_ready", "the chips calibrate only in a restart")
        prepare: Any = None
        with loader.borrowing:  # here, since inside the task the stack is too deep
            from backlight.chips.iw import change

            if plan.delay_us > self.port.delay_us or not cfg["drive.read_back"]:
                from backlight.chips.iw.setup import prepare
        self.cfg, self.plan = cfg, plan
        return change.update(self, prepare)

    def uncalibrated(self, bases: list[Any]) -> bool:
        """Whether the last calibration fails to hold for these, one for each chip."""
        for chip in range(self.count):
            for old, new in zip(self.bases[chip], bases[chip]):
                if new not in (old, None) and chip not in self.dead:
                    return True
        return False

    def watch(self) -> Task:
        return self.watcher.run()

    def names(self) -> list[str]:
        with loader.borrowing:
            from backlight.chips.iw.fields import Fields
        return Fields(self.cfg, self.plan).names()

    def read(self, chip: int, names: list[Any]) -> Task:
        with loader.borrowing:
            from backlight.chips.iw import access
        return access.read(self, chip, names)

    def write(self, chip: int, name: Any, value: int) -> Task:
        with loader.borrowing:
            from backlight.chips.iw import access
        return access.write(self, chip, name, value)

    def status(self) -> dict[str, Any]:
        plan = self.plan
        return {"pwm_bits": plan.pwm_bits, "td0_us": plan.td0_us, "peak_ma": plan.peak_ma}


DRIVER = IwDriver
