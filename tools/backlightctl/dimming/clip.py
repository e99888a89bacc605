"""What `play` needs of a video or an animation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

from .frame import Frame

_QUIET_S = 1.0  # damage this soon after a note is only counted


class Clip(ABC):
    def __init__(self) -> None:
        self.duration_s: float | None = None
        self.period_s = 0.0  # how long the newest frame lasts, if no other follows
        self.skipped = 0  # frames passed over without decoding
        self.damaged = 0
        self.notes: list[str] = []  # what was skipped, for the user
        self._noted_s = -math.inf

    @abstractmethod
    def frames(self, due_s: Callable[[], float]) -> Iterator[tuple[float, Any]]:
        """Each frame and its position, from 0. `due_s` tells what position should be showing."""

    @abstractmethod
    def convert(self, frame: Any) -> Frame:
        """One of `frames`, upright and at full size. A dropped frame is spared this work."""

    def note(self, position_s: float, skipped: str) -> None:
        minutes, seconds = divmod(round(position_s, 1), 60)
        self.notes.append(f"near {minutes:.0f}:{seconds:04.1f}, skipped {skipped}")

    def note_damage(self, position_s: float, packets: int = 1) -> None:
        self.damaged += packets
        if position_s - self._noted_s >= _QUIET_S:
            self._noted_s = position_s
            self.note(position_s, "a damaged packet")
