"""What every chip model offers to tests and to the simulator."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from backlightctl.sim.wires import Clock, Net


@dataclass(frozen=True)
class Output:
    """One LED channel, as the chip is driving it now."""

    code: int  # the brightness code in effect
    duty: float  # share of the time that current flows, scanning included; 0.0 when dark
    current_ma: float  # the current while it flows


@dataclass(frozen=True)
class Burst:
    """One chip's share of a frame, as it arrived on the pins."""

    chip: int
    start_ns: int
    end_ns: int
    clocks: int  # in the transfers that carried it; in a chain, those of the whole chain
    codes: tuple[int, ...]  # channel 0 first


@dataclass(frozen=True)
class Violation:
    """Something that the datasheet forbids."""

    time_ns: int
    chip: int
    rule: str  # a short fixed name, such as "partial_word"
    detail: str  # the figures and the datasheet's section


class Panel(ABC):
    """All the chips on one bus or chain, with their LEDs. Chip 0 is nearest the MCU.

    `nets` has the board file's pin names; a list such as `cs` becomes `cs0`, `cs1`...
    `board` is the board file. A model reads from it only what is soldered down (the
    count, resistors, the supply's polarity), and never a setting.
    """

    CHANNELS: ClassVar[int]
    FAULTS: ClassVar[tuple[str, ...]]  # the kinds that `inject` takes

    def __init__(self, clock: Clock, nets: Mapping[str, Net], board: Mapping[str, Any]) -> None:
        self.clock = clock
        self.nets = nets
        self.count: int = board["count"]
        self.bursts: deque[Burst] = deque(maxlen=20_000)
        self.violations: list[Violation] = []
        self.peak_ma = 0.0  # the most that any lit channel has been set to carry
        self.flagged_ns: int | None = None  # when a chip last raised a fault flag

    def violate(self, chip: int, rule: str, detail: str) -> None:
        self.violations.append(Violation(self.clock.now, chip, rule, detail))

    def codes(self) -> list[int]:
        return [output.code for output in self.outputs()]

    def dark(self) -> bool:
        return all(output.duty == 0 or output.current_ma == 0 for output in self.outputs())

    @abstractmethod
    def outputs(self) -> list[Output]:
        """Every channel, chip 0's first."""

    @abstractmethod
    def setting(self, chip: int, name: str) -> int:
        """A register field, by the datasheet's name in lower case."""

    @abstractmethod
    def inject(self, kind: str, chip: int = 0, channel: int = 0) -> None:
        """Cause a fault, which lasts until `repair`. "reset" is a brown-out and passes."""

    @abstractmethod
    def repair(self, kind: str, chip: int = 0, channel: int = 0) -> None:
        """Take the cause away. Whatever the chip has latched stays latched."""
