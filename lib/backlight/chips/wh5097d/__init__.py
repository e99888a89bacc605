"""The WH5097D, driven through a protocol description (docs/wh5097d-protocol.md).

Every packet is one step of the bus, and Dis is its one control line.
"""

import micropython

from backlight import loader
from backlight.chips.driver import Driver
from backlight.chips.wh5097d.codec import Codec, Frame, Packet, Reply
from backlight.chips.wh5097d.registers import CHANNELS, Registers
from backlight.chips.wh5097d.watch import Monitor

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.ports.bus import Program
    from backlight.ports.port import Port

_SET_UP = "chips.wh5097d.setup"
_RAW = "chips.wh5097d.access"


class Wh5097d(Driver):
    CHANNELS = CHANNELS
    SET_UP_MODULES = (_SET_UP,)

    def __init__(self, cfg: dict[str, Any], plan: dict[str, Any], port: Port) -> None:
        super().__init__(cfg, plan, port)
        protocol = self.protocol = plan.protocol
        codec = Codec(protocol)
        self.registers = Registers(*protocol["registers"])
        self.first: int = protocol["addressing.first"]
        self.everyone: int = protocol["addressing.broadcast"] - self.first  # as a chip's number
        self.frame = Frame(codec, self.count)
        self.canvas = self.frame.canvas
        self.width = codec.level_width
        self.words: dict[int, Any] = {}  # by register, what each chip was last given
        self._packets = {kind: Packet(codec, kind) for kind in plan.steps}
        self._reply = Reply(codec, self._packets["read"])
        self.monitor = Monitor(self)
        self.regulator: Any = None
        if cfg["supply.polarity"]:
            self.regulator = loader.load("chips.wh5097d.supply").Regulator(self)

        # Twice: if a reset has cut a packet short, the chips may take the first for its rest.
        self._dark = self.program("write", 2)
        register = self.registers.fields["enable"][0]
        for step in range(2):
            word = self.registers.word(register, {})
            self.put(self._dark, step, "write", self.everyone, register, word)

    def program(self, kind: str, packets: int) -> Program:
        return self.port.program([self.plan.steps[kind]] * packets)

    def room(self, kind: str) -> int:
        """How many such packets fit the gap after a frame, with time to spare for a late start."""
        share = 0.9 if self.cfg["port"] == "pio" else 0.7
        each_us: float = self.port.pace.duration_us([self.plan.steps[kind]] * 16) / 16
        return max(1, int(self.port.gap_us * share / each_us))

    @micropython.native
    def put(
        self, program: Program, step: int, kind: str, chip: int, register: int, data: int = 0
    ) -> None:
        self._packets[kind].send(program.tx, program.at[step], self.first + chip, register, data)

    def answer(self, program: Program, step: int, chip: int, register: int) -> int:
        """What a `read` brought back, or -1 if no sound reply came."""
        return self._reply.take(program, step, self.first + chip, register)

    def layout(self) -> tuple[list[int], list[int]]:
        return list(range(CHANNELS * self.count)), self.frame.runs()

    def finish(self, frame: Program) -> None:
        self.frame.send(frame)

    def dark(self) -> Program:
        return self._dark

    def probe(self) -> Task:
        return (yield from loader.load(_SET_UP).probe(self))

    def start(self) -> Task:
        yield from loader.load(_SET_UP).start(self)

    def update(self, cfg: dict[str, Any], plan: dict[str, Any]) -> Task:
        yield from loader.borrow(_SET_UP).update(self, cfg, plan)

    def watch(self) -> Task:
        return self.monitor.watch()

    def names(self) -> list[str]:
        fields = self.registers.fields
        return sorted(fields, key=lambda name: fields[name])

    def read(self, chip: int, names: list[Any]) -> Task:
        return (yield from loader.borrow(_RAW).read(self, chip, names))

    def write(self, chip: int, name: Any, value: int) -> Task:
        yield from loader.borrow(_RAW).write(self, chip, name, value)

    def measure(self, chip: int) -> Task:
        return (yield from loader.borrow(_RAW).measure(self, chip))

    def status(self) -> dict[str, Any]:
        return {
            "protocol": self.protocol["name"],
            "frames_per_poll": len(self.monitor.batches),
            "supply": self.regulator and self.regulator.supply.status(),
        }


DRIVER = Wh5097d
