"""Virtual time, which jumps from one alarm to the next."""

from collections.abc import Callable
from heapq import heappop, heappush

NEVER = 1 << 62


class Alarm:
    __slots__ = ("action",)

    def __init__(self, action: Callable[[], None]) -> None:
        self.action: Callable[[], None] | None = action

    def cancel(self) -> None:
        self.action = None


class VirtualClock:
    """Nanoseconds since the simulation began.

    Whatever makes many edges in a row may set `now` itself, up to `next_ns` from outside
    an alarm and up to `horizon` from inside one. That keeps edges out of the queue.
    """

    __slots__ = ("_count", "_queue", "_until", "horizon", "next_ns", "now")

    def __init__(self) -> None:
        self.now = 0
        self.next_ns = NEVER
        self.horizon = 0
        self._until = 0
        self._count = 0
        self._queue: list[tuple[int, int, Alarm]] = []

    def call_at(self, when_ns: int, action: Callable[[], None]) -> Alarm:
        alarm = Alarm(action)
        self._count += 1
        heappush(self._queue, (when_ns, self._count, alarm))
        if when_ns < self.next_ns:
            self.next_ns = when_ns
        if when_ns <= self.horizon:
            self.horizon = when_ns - 1
        return alarm

    def advance(self, until_ns: int) -> None:
        """Run alarms up to `until_ns`, or until one of them calls `wake`."""
        queue = self._queue
        self._until = until_ns
        while self.next_ns <= self._until:
            when_ns, _, alarm = heappop(queue)
            self.next_ns = queue[0][0] if queue else NEVER
            if alarm.action is not None:
                if when_ns > self.now:
                    self.now = when_ns
                alarm.action()
        if self._until > self.now:
            self.now = self._until

    def run_to(self, until_ns: int) -> None:
        """Like `advance`, but nothing cuts it short."""
        while self.next_ns <= until_ns:
            self.advance(until_ns)
        if until_ns > self.now:
            self.now = until_ns

    def wake(self) -> None:
        """End `advance` at the present instant: the CPU has something to look at."""
        self._until = self.now
        self.horizon = -1

    def free_until(self) -> int:
        """For the running alarm: the last instant before anything else must happen."""
        return max(self.now, min(self._until, self.next_ns - 1))
