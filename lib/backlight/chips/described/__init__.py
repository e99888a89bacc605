"""A board that only listens, driven from its board file alone (docs/chips/described.md)."""

from array import array

from backlight.chips.described import bus
from backlight.chips.described.encoder import CHECKSUM, END, LEVELS, SEND, encode
from backlight.chips.driver import Driver
from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.described.plan import DescribedPlan
    from backlight.chips.driver import Task
    from backlight.ports.bus import Program
    from backlight.ports.port import Port


class Described(Driver):
    plan: DescribedPlan
    width = 16

    def __init__(self, cfg: dict[str, Any], plan: DescribedPlan, port: Port) -> None:
        super().__init__(cfg, plan, port)
        self.CHANNELS = plan.channels
        self.bits = cfg["drive.bits"]
        self.canvas = bytearray(2 * plan.channels * self.count)
        plain = bytearray(len(port.front.tx))
        jobs = array("i")
        for index, at in enumerate(_places(port.front)):
            index %= len(plan.transfers)
            data = plan.transfers[index]
            plain[at : at + len(data)] = data
            for transfer, offset, count in plan.slots:
                if transfer == index:
                    covered = offset - cfg["drive.checksum_from"]
                    job = (
                        [LEVELS, at + offset, count] if count else [CHECKSUM, at + offset, covered]
                    )
                    jobs.extend(array("i", job))
            jobs.extend(array("i", [SEND, at, len(data)]))
        jobs.append(END)
        self._tables = [self.canvas, plain, jobs, plan.numbers, plan.crc, plan.wire_bytes]

        # It begins as a frame does, so the encoder can make that part black.
        self._dark = self._program(bus.to_all(plan, plan.transfers) + bus.to_all(plan, plan.dark))
        self.finish(self._dark)

    def _program(self, transfers: list[tuple[int, bytes]]) -> Program:
        program = self.port.program(bus.steps(self.plan, transfers))
        for at, (_, data) in zip(_places(program), transfers):
            program.tx[at : at + len(data)] = bytes([self.plan.wire_bytes[each] for each in data])
        return program

    def layout(self) -> tuple[list[int], list[int]]:
        count = self.CHANNELS * self.count
        return list(range(count)), [0, count]

    def finish(self, frame: Program) -> None:
        encode(0, 0, self._tables, frame.tx)

    def dark(self) -> Program:
        return self._dark

    def probe(self) -> Task:
        yield 0
        return []

    def start(self) -> Task:
        self.port.enable(1)
        transfers: list[tuple[int, bytes]] = []
        for entry in self.plan.start + [0]:
            if isinstance(entry, bytes):
                transfers += bus.to_all(self.plan, [entry])
                continue
            for first, end in self.batches([bus.steps(self.plan, [each]) for each in transfers]):
                yield self._program(transfers[first:end])
            transfers = []
            yield entry and entry + 1  # the count of ms may be about to step

    def update(self, cfg: dict[str, Any], plan: Any) -> Task:
        yield 0
        self.cfg, self.plan = cfg, plan
        self.port.set_delay(plan.delay_us)

    def watch(self) -> Task:
        while True:
            yield 1000

    def status(self) -> dict[str, Any]:
        return {"unchecked": "the LED current is not known, and nothing limits it"}

    def names(self) -> Any:
        raise Error("unsupported", "a described board has no registers; put writes in drive.start")

    def read(self, chip: int, names: Any = None, value: int = 0) -> Any:
        return self.names()

    write: Any = read
    measure: Any = read


def _places(program: Program) -> list[int]:
    """Where each transfer's bytes are."""
    return [at for at, bits in zip(program.at, program.bits) if bits]


DRIVER = Described
