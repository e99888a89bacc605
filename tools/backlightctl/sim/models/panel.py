"""What every chip model offers to tests and to the simulator."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from backlightctl.errors import ToolError
from backlightctl.sim.wires import Clock, Net

# Each switch's name, and its type or the values that it takes.
Switches = Mapping[str, type | Collection[object]]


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
    SWITCHES: ClassVar[Switches] = {}  # what `assume` takes; the class has each one's default

    def __init__(self, clock: Clock, nets: Mapping[str, Net], board: Mapping[str, Any]) -> None:
        self.clock = clock
        self.nets = nets
        self.count: int = board["count"]
        self.bursts: deque[Burst] = deque(maxlen=20_000)
        self.violations: list[Violation] = []
        self.peak_ma = 0.0  # the most that any lit channel has been set to carry
        self.flagged_ns: int | None = None  # when a chip last raised a fault flag

    def assume(self, **readings: object) -> None:
        """Choose other readings of the datasheet, before the firmware starts: docs/models.md."""
        for name, value in readings.items():
            if name not in self.SWITCHES:
                known = ", ".join(self.SWITCHES) or "none"
                raise ToolError(f"there is no switch {name}; this model has {known}")
            allowed = self.SWITCHES[name]
            if allowed is float:
                if not (isinstance(value, int | float) and 0 < value < math.inf):
                    raise ToolError(f"{name} must be a number above 0, not {value!r}")
            elif isinstance(allowed, type):
                if not isinstance(value, allowed):
                    raise ToolError(f"{name} must be of type {allowed.__name__}, not {value!r}")
            elif value not in allowed:
                raise ToolError(f"{name} must be in {allowed}, not {value!r}")
        before = {name: getattr(self, name) for name in readings}
        vars(self).update(readings)
        try:
            self._follow_switches(readings.keys())
        except ToolError:
            vars(self).update(before)
            raise

    def _follow_switches(self, changed: Collection[str]) -> None:  # noqa: B027
        """Act on the switches that are not simply read when needed. Refuse before changing."""

    def flip(self, chip: int, register: int | str, bit: int) -> None:
        """Invert one stored bit of a register or field, as noise would. The chip obeys it."""
        raise ToolError("this model cannot flip a bit")

    def check_place(self, chip: int, channel: int = 0) -> None:
        if not 0 <= chip < self.count:
            raise ToolError(f"there is no chip {chip}: choose 0 to {self.count - 1}")
        if not 0 <= channel < self.CHANNELS:
            raise ToolError(f"there is no channel {channel}: choose 0 to {self.CHANNELS - 1}")

    def check_fault(self, kind: str, chip: int, channel: int) -> None:
        if kind not in self.FAULTS:
            raise ToolError(f"there is no fault {kind!r}: choose from {', '.join(self.FAULTS)}")
        self.check_place(chip, channel)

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
