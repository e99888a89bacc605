"""Time and wires: all that a chip model knows of the world."""

from collections.abc import Callable
from typing import Protocol


class Alarm(Protocol):
    def cancel(self) -> None: ...


class Clock(Protocol):
    """Simulated time in nanoseconds. The stubs and the emulator each supply one."""

    @property
    def now(self) -> int: ...

    def call_at(self, when_ns: int, action: Callable[[], None]) -> Alarm: ...


def unconnected(_level: int) -> None:
    """Where a peripheral's edges go while it does not have the pin."""


class Net:
    """One wire. The last to drive it wins; once released it rests at `pull`.

    A clock of more than `FAST_HZ` is not toggled, which would be too slow: whoever
    makes it calls `oscillate`, and a model counts its periods from `hz`.
    """

    FAST_HZ = 10_000

    __slots__ = (
        "_notify",
        "_rate_watchers",
        "_stuck",
        "_wanted",
        "_watchers",
        "duty",
        "hz",
        "level",
        "name",
        "pull",
    )

    def __init__(self, name: str, pull: int = 0) -> None:
        self.name = name
        self.pull = pull
        self.level = pull
        self.hz = 0.0
        self.duty = 0.0
        self._rate_watchers: list[Callable[[], None]] = []
        self._wanted: int | None = None
        self._stuck: int | None = None
        self._watchers: tuple[Callable[[int], None], ...] = ()
        self._notify: Callable[[int], None] | None = None  # all of them, in the quickest way

    @property
    def driven(self) -> bool:
        return bool(self.hz) or self._wanted is not None

    def drive(self, level: int) -> None:
        self._wanted = level
        if level != self.level and self._stuck is None:
            self.level = level
            if notify := self._notify:
                notify(level)

    def release(self) -> None:
        self.drive(self.pull)
        self._wanted = None

    def set_pull(self, pull: int) -> None:
        self.pull = pull
        if self._wanted is None:
            self.release()

    def stick(self, level: int | None) -> None:
        """Short the wire to a rail, or mend it with None."""
        wanted, self._stuck = self._wanted, None
        resting = self.pull if wanted is None else wanted
        self.drive(resting if level is None else level)
        self._wanted, self._stuck = wanted, level

    def watch(self, watcher: Callable[[int], None]) -> None:
        """Call `watcher(level)` at every edge."""
        self._set_watchers((*self._watchers, watcher))

    def unwatch(self, watcher: Callable[[int], None]) -> None:
        self._set_watchers(tuple(each for each in self._watchers if each != watcher))

    def _set_watchers(self, watchers: tuple[Callable[[int], None], ...]) -> None:
        def notify_all(level: int) -> None:
            for watcher in watchers:
                watcher(level)

        self._watchers = watchers
        self._notify = notify_all if watchers[1:] else watchers[0] if watchers else None

    def oscillate(self, hz: float, duty: float = 0.5) -> None:
        """Start, change or (with 0 Hz) stop a fast clock or PWM."""
        if (hz, duty) != (self.hz, self.duty):
            self.hz, self.duty = hz, duty
            for watcher in self._rate_watchers:
                watcher()

    def watch_rate(self, watcher: Callable[[], None]) -> None:
        """Call `watcher()` after `hz` or `duty` has changed."""
        self._rate_watchers.append(watcher)
