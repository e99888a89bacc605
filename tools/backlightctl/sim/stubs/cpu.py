"""The CPU's time: interrupts, scheduled callbacks and waiting.

Python statements take no virtual time. Calls into the stubs do, and only there can
an interrupt, a scheduled callback or Ctrl-C get in.
"""

import sys
from collections import deque
from collections.abc import Callable
from types import FrameType
from typing import Any

from backlightctl.sim.stubs.clock import NEVER, VirtualClock
from backlightctl.sim.stubs.compiler import NATIVE_LINES
from backlightctl.sim.stubs.errors import Reset, SimulatorError

# Round figures that keep events in order and make busy loops end. They are not measurements.
CALL_NS = 1_000
HANDLER_ENTRY_NS = 5_000

SCHEDULE_DEPTH = 8
CTRL_C = 3

_HANDLER_GRACE_NS = 20_000_000  # how far a handler may run past the deadline before it is parked
_BLOCKED_NS = 10_000_000_000
_RTOS_TICK_NS = 10_000_000

Handler = Callable[[Any], object]


def _caller_is_native() -> bool:
    """Only the bytecode interpreter looks for callbacks and Ctrl-C between statements."""
    frame: FrameType | None = sys._getframe(2)
    while frame is not None and NATIVE_LINES not in frame.f_globals:
        frame = frame.f_back
    return frame is not None and frame.f_code.co_firstlineno in frame.f_globals[NATIVE_LINES]


class Cpu:
    """Lives from one reset, soft or hard, to the next.

    With `rtos`, as on an ESP32, an idle CPU runs one callback each time it is woken: by an
    interrupt that has queued one, or by the RTOS's tick. A callback that queues another does
    not wake it, so the queue then runs one entry behind until that tick.
    """

    def __init__(
        self, clock: VirtualClock, report: Callable[[BaseException], None], rtos: bool = False
    ) -> None:
        self.clock = clock
        self.report = report  # takes what a handler did not catch
        self.deadline_ns = NEVER  # when to call `park`
        self.park: Callable[[], None] = lambda: None
        self.masked = False
        self.interrupt_char = CTRL_C
        self.at_prompt = False
        self.interrupts_taken = 0
        self.halted: Reset | None = None
        self.in_hard = False
        self._rtos = rtos
        self._behind = 0  # callbacks in the queue that no wake-up is coming for
        self._in_soft = False
        self._ctrl_c = False
        self._requests: dict[Callable[[], None], None] = {}
        self._scheduled: deque[tuple[Handler, Any]] = deque()

    def request(self, service: Callable[[], None]) -> None:
        """Raise an interrupt. As with a hardware flag, raising it twice serves it once."""
        self._requests[service] = None
        self.clock.wake()

    def schedule(self, function: Handler, argument: Any) -> bool:
        if len(self._scheduled) >= SCHEDULE_DEPTH:
            return False
        self._scheduled.append((function, argument))
        if self._rtos and self._in_soft and not self.in_hard:
            self._behind += 1
            self.clock.call_at((self.clock.now // _RTOS_TICK_NS + 1) * _RTOS_TICK_NS, self._tick)
        return True

    def schedule_node(self, task: Handler) -> None:
        """A task of the port's own. It is never refused, and is queued only once."""
        if (task, None) not in self._scheduled:
            self._scheduled.append((task, None))
        self.interrupts_taken += 1
        self.clock.wake()

    def _tick(self) -> None:
        self._behind = max(0, self._behind - 1)
        self.clock.wake()

    def dispatch(self, handler: Handler, argument: Any, hard: bool) -> bool:
        """Call or schedule a handler from an interrupt. False if it is to be disabled."""
        if hard:
            return self._call(handler, argument)
        self.schedule(handler, argument)
        return True

    def keyboard_interrupt(self) -> None:
        self._ctrl_c = not self.at_prompt
        self.clock.wake()

    def halt(self, reset: Reset) -> None:
        """Make every later call into the stubs raise, so that no `finally` can move a pin."""
        self.halted = self.halted or reset
        self.clock.wake()

    def check_alive(self) -> None:
        if self.halted:
            raise type(self.halted)(*self.halted.args)

    def step(self, ns: int = CALL_NS, callbacks: bool = True) -> None:
        """Spend the time that a call takes."""
        clock = self.clock
        end_ns = clock.now + ns
        if (
            end_ns >= clock.next_ns
            or end_ns >= self.deadline_ns
            or self._requests
            or self._ctrl_c
            or self.halted
            or (self._scheduled and not self._in_soft)
        ):
            self.wait(end_ns, callbacks=callbacks and not _caller_is_native())
        else:
            clock.now = end_ns

    def wait(
        self, until_ns: int, ready: Callable[[], object] | None = None, callbacks: bool = True
    ) -> bool:
        """Pass time until `ready()` (True) or `until_ns` (False).

        Whatever can change the answer of `ready` from an alarm must call `clock.wake`.
        """
        clock = self.clock
        if until_ns == NEVER and self.deadline_ns == NEVER:
            # Called straight from a test, so nobody is left to send what it waits for.
            if self.wait(clock.now + _BLOCKED_NS, ready, callbacks):
                return True
            raise SimulatorError("the device code has been blocked for 10 s of virtual time")
        idle = self.at_prompt or until_ns - clock.now > _RTOS_TICK_NS
        while True:
            self.check_alive()
            if self._requests and not (self.masked or self.in_hard):
                self._serve_interrupt()
                if self._requests and clock.now < self.deadline_ns:
                    continue
            if callbacks and not self.in_hard:
                if self._ctrl_c:
                    self._ctrl_c = False
                    raise KeyboardInterrupt
                if not self._in_soft:
                    if not idle:
                        self._behind = 0
                    self._run_scheduled()
            # Park between handlers if possible, so that a test sees a settled state.
            busy = self.in_hard or self._in_soft or self.masked
            park_ns = self.deadline_ns + (_HANDLER_GRACE_NS if busy else 0)
            if clock.now >= park_ns:
                self.park()
                continue
            if ready is not None and ready():
                return True
            if clock.now >= until_ns:
                return False
            due = len(self._scheduled) > self._behind
            if not (callbacks and due and not (self.in_hard or self._in_soft)):
                clock.advance(min(until_ns, park_ns))

    def stall(self, ns: int, interrupts: bool) -> None:
        """Be busy in C code: the garbage collector, or with no interrupts a flash write."""
        masked = self.masked
        self.masked = masked or not interrupts
        try:
            self.wait(self.clock.now + ns, callbacks=False)
        finally:
            self.masked = masked

    def _serve_interrupt(self) -> None:
        service = next(iter(self._requests))
        del self._requests[service]
        self.interrupts_taken += 1
        self.in_hard = True
        try:
            service()
        finally:
            self.in_hard = False

    def _run_scheduled(self) -> None:
        # Only those queued so far: a callback that schedules itself must not starve the rest.
        self._in_soft = True
        try:
            for _ in range(len(self._scheduled) - self._behind):
                self._call(*self._scheduled.popleft())
        finally:
            self._in_soft = False

    def _call(self, handler: Handler, argument: Any) -> bool:
        self.step(HANDLER_ENTRY_NS, callbacks=False)
        try:
            handler(argument)
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            self.check_alive()
            self.report(error)
            return False
        return True


class Irq:
    """One interrupt source with its Python handler; also what `irq()` methods return."""

    def __init__(self, cpu: Cpu, parent: object, handler: Handler, hard: bool) -> None:
        self.handler: Handler | None = handler
        self._cpu = cpu
        self._parent = parent
        self._hard = hard
        self._raised = 0
        self._flags = 0

    def flags(self) -> int:
        return self._flags

    def fire(self, flags: int = 1) -> None:
        if self.handler is not None:
            self._raised |= flags
            self._cpu.request(self._serve)

    def close(self) -> None:
        self.handler = None

    def _serve(self) -> None:
        self._flags, self._raised = self._raised, 0
        if self.handler and not self._cpu.dispatch(self.handler, self._parent, self._hard):
            self.close()
