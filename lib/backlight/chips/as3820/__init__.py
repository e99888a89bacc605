"""The AS3820's driver, and its frames: one write of every chip's high times (§8.8.4)."""

import micropython

from backlight import loader
from backlight.chips.as3820 import watch
from backlight.chips.driver import Driver

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8

    from backlight.board.plan import Plan, Settings
    from backlight.chips.as3820.plan import As3820Plan
    from backlight.chips.as3820.watch import Answer
    from backlight.chips.driver import Task
    from backlight.ports.bus import Program
    from backlight.ports.port import Port


class As3820(Driver):
    CHANNELS = 16
    width = 16
    plan: As3820Plan

    def __init__(self, cfg: Settings, plan: Plan, port: Port) -> None:
        super().__init__(cfg, plan, port)
        self.words: list[bytes] = []  # each chip's registers by address, as written; none if dark
        self.found = [bytearray(0x6E) for _ in range(self.count)]  # and as last read
        self.polls: list[Program] = []  # none without read-back
        self.answers: list[Answer] = []
        # What starts a self-test; or without read-back, the clock's settings and then all of them
        self.routine: tuple[list[Program], ...] = ()
        self.short = [0] * self.count  # for each chip, the channels that its self-test found
        self.at = port.frames[0].at[1] + 3  # of the first high time
        for frame in port.frames:
            frame.put(1, 0, 24, 0xBF2037)  # to each chip its own 32 bytes, from 0x37 on
        with loader.borrowing:
            from backlight.chips.as3820 import bus
        self._dark = bus.dark(self)

    def layout(self) -> tuple[list[int], list[int]]:
        return list(range(16 * self.count)), [8 * self.at, 16 * self.count]

    def finish(self, frame: Program) -> None:
        _swap(frame.tx, self.at, self.at + 32 * self.count)

    def dark(self) -> Program:
        self.words = []
        return self._dark

    def probe(self) -> Task:
        with loader.borrowing:
            from backlight.chips.as3820 import setup
        return setup.probe(self)

    def start(self) -> Task:
        with loader.borrowing:
            from backlight.chips.as3820 import setup
        return setup.start(self)

    def update(self, cfg: Settings, plan: Any) -> Task:
        """The polls that follow at once read it back."""
        with loader.borrowing:
            from backlight.chips.as3820 import bus
        self.cfg, self.plan = cfg, plan
        return bus.store(self, plan.words)

    def watch(self) -> Task:
        return watch.run(self)

    def names(self) -> list[str]:
        with loader.borrowing:
            from backlight.chips.as3820 import access
        return access.names()

    def read(self, chip: int, names: list[Any]) -> Task:
        with loader.borrowing:
            from backlight.chips.as3820 import access
        return access.read(self, chip, names)

    def write(self, chip: int, name: Any, value: int) -> Task:
        with loader.borrowing:
            from backlight.chips.as3820 import access
        return access.write(self, chip, name, value)

    def status(self) -> dict[str, Any]:
        return {
            "clock": self.plan.clock,
            "full_duty_percent": round(self.plan.full_duty_percent, 1),
        }


@micropython.viper
def _swap(tx: ptr8, at: int, end: int) -> object:
    """Codes are packed high byte first, and the chip has the low byte at the lower address."""
    while at < end:
        high = tx[at]
        tx[at] = tx[at + 1]
        tx[at + 1] = high
        at += 2
    return None


DRIVER = As3820
