"""The WH5097D, driven through a protocol description (docs/wh5097d-protocol.md).

Every packet is one step of the bus, and Dis is its one control line.
"""

from backlight import loader
from backlight.chips.driver import Driver
from backlight.chips.wh5097d.codec import FRAME, WRITE, Codec, encode
from backlight.chips.wh5097d.watch import Watch

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.plan import Settings
    from backlight.chips.driver import Task
    from backlight.chips.wh5097d.dos_loop import DosLoop
    from backlight.chips.wh5097d.plan import Wh5097dPlan
    from backlight.chips.wh5097d.supply import Regulator
    from backlight.ports.bus import Program
    from backlight.ports.port import Port


class Wh5097d(Driver):
    CHANNELS = 4
    plan: Wh5097dPlan
    regulator: Regulator | DosLoop | None = None

    def __init__(self, cfg: Settings, plan: Wh5097dPlan, port: Port) -> None:
        super().__init__(cfg, plan, port)
        self.codec = Codec(plan)
        self.canvas = self.codec.canvas
        self.bits, self.width = plan.bits, plan.width
        self.words = plan.words  # by register, what each chip was last given
        self.watcher = Watch(self)
        # Twice: if a reset has cut a packet short, the chips may take the first for its rest.
        self._dark = self.program(WRITE, 2)
        for step in range(2):
            self.codec.put(self._dark, step, WRITE, plan.everyone, plan.order[-1], plan.off)

    def program(self, kind: int, count: int) -> Program:
        return self.port.program([self.plan.steps[kind]] * count)

    def layout(self) -> tuple[list[int], list[int]]:
        return list(range(4 * self.count)), self.codec.runs(self.count)

    def finish(self, frame: Program) -> None:
        encode(FRAME, 0, frame, 0, len(frame.at), self.codec.parts)

    def dark(self) -> Program:
        return self._dark

    def probe(self) -> Task:
        with loader.borrowing:
            from backlight.chips.wh5097d import setup
        return setup.probe(self)

    def start(self) -> Task:
        with loader.borrowing:
            from backlight.chips.wh5097d import setup
        return setup.start(self)

    def update(self, cfg: Settings, plan: Any) -> Task:
        with loader.borrowing:
            from backlight.chips.wh5097d import setup
        return setup.update(self, cfg, plan)

    def watch(self) -> Task:
        if self.cfg["drive.read_back"]:
            return self.watcher.run()
        with loader.borrowing:
            from backlight.chips.wh5097d import resend
        return resend.run(self)

    def names(self) -> list[str]:
        fields = self.cfg["drive.protocol"]["registers"]
        return sorted(fields, key=fields.get)

    def read(self, chip: int, names: list[Any]) -> Task:
        with loader.borrowing:
            from backlight.chips.wh5097d import access
        return access.read(self, chip, names)

    def write(self, chip: int, name: Any, value: int) -> Task:
        with loader.borrowing:
            from backlight.chips.wh5097d import access
        return access.write(self, chip, name, value)

    def measure(self, chip: int) -> Task:
        with loader.borrowing:
            from backlight.chips.wh5097d import access
        return access.measure(self, chip)

    def status(self) -> dict[str, Any]:
        return {
            "protocol": self.cfg["drive.protocol"].get("name", ""),
            "frames_per_poll": len(self.watcher.batches),
            "supply": self.regulator and self.regulator.supply.status(),
        }


DRIVER = Wh5097d
