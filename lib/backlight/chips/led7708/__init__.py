"""The LED7708's driver, and its frames (§8.5.4)."""

import micropython

from backlight import loader
from backlight.chips.driver import Driver
from backlight.chips.led7708.bus import CHSEL, LONGEST, Chain, transfer
from backlight.chips.led7708.watch import Watch

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8, ptr16

    from backlight.board.plan import Plan, Settings
    from backlight.chips.driver import Task
    from backlight.chips.led7708.plan import Led7708Plan
    from backlight.ports.bus import Program
    from backlight.ports.port import Port


class Led7708(Driver):
    CHANNELS = 16
    EN_RESETS = True
    plan: Led7708Plan

    def __init__(self, cfg: Settings, plan: Plan, port: Port) -> None:
        super().__init__(cfg, plan, port)
        self.bits = cfg["drive.bits"]
        self.width = self.bits if self.plan.packed else 16
        self.chain = Chain(self)
        self.watcher = Watch(self)
        self._interrupted = bool(port.found)

    def layout(self) -> tuple[list[int], list[int]]:
        """Channel 16 goes first in every format, and the codes end where their key does."""
        frame, count = self.port.frames[0], self.count
        codes = 16 * count if self.plan.packed else count
        runs = []
        for step in range(0, len(frame.bits) - 1, 2):
            end = 8 * frame.at[step] + frame.bits[step] + frame.bits[step + 1]
            runs += [end - codes * self.width, codes]
        if self.plan.packed:
            return list(range(codes - 1, -1, -1)), runs
        return [16 * (count - chip) - 1 - word for word in range(16) for chip in range(count)], runs

    def finish(self, frame: Program) -> None:
        _move_tails(frame.tx, frame.at, frame.bits, len(frame.bits) - 1)

    def dark(self) -> Program:
        for words in self.chain.words:
            words[CHSEL] = 0
        if not self._interrupted:
            return self.chain.dark
        # A soft reset has left LE high. Whatever key its fall makes must find zeros.
        self._interrupted = False
        return self.port.program([(1, 0, 16 * LONGEST)] + transfer(CHSEL, LONGEST, True))

    def probe(self) -> Task:
        with loader.borrowing:
            from backlight.chips.led7708 import setup
        return setup.probe(self)

    def start(self) -> Task:
        self.watcher = Watch(self)
        with loader.borrowing:
            from backlight.chips.led7708 import setup
        return setup.start(self)

    def update(self, cfg: Settings, plan: Any) -> Task:
        with loader.borrowing:
            from backlight.chips.led7708 import setup
        return setup.update(self, cfg, plan)

    def watch(self) -> Task:
        return self.watcher.run()

    def names(self) -> list[str]:
        with loader.borrowing:
            from backlight.chips.led7708 import access
        return access.names()

    def read(self, chip: int, names: list[Any]) -> Task:
        with loader.borrowing:
            from backlight.chips.led7708 import access
        return access.read(self, chip, names)

    def write(self, chip: int, name: Any, value: int) -> Task:
        with loader.borrowing:
            from backlight.chips.led7708 import access
        return access.write(self, chip, name, value)

    def status(self) -> dict[str, Any]:
        return {
            "gsck_hz": round(self.plan.gsck_hz),
            "full_duty_percent": round(self.plan.full_duty_percent, 1),
            "read_lag": self.chain.lag,
            "continuous_status": self.watcher.continuous,
        }


@micropython.viper
def _move_tails(tx: ptr8, at: ptr16, bits: ptr16, steps: int) -> object:
    """Codes are packed straight through a transfer. Copy its last bits to the step with LE high."""
    step = 0
    while step < steps:
        tx[at[step + 1]] = tx[at[step] + (bits[step] >> 3)] << (bits[step] & 7)
        step += 2
    return None


DRIVER = Led7708
