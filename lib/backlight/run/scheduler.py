"""Runs the tasks that use the bus, from scheduled callbacks, so that they go on at `>>>`.

A task is a generator, as chips/driver.py describes. One is the panel's life: start-up and
then supervision. The other is a job for the user, which runs whole while the first sleeps.

What runs at each tick and has a `try` is native: as bytecode, its frame would go on the heap.
"""

import io
import os
from time import sleep_ms, ticks_add, ticks_diff, ticks_ms

import micropython
from machine import Timer

from backlight import hooks
from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from backlight.chips.driver import Task
    from backlight.ports.port import Port

TICK_MS = 10
_STARVED_MS = 300


def _press_ctrl_c() -> None:
    """An exception cannot leave a callback, so type Ctrl-C again, for the main program.

    Bytecode would raise it at its next jump: there must be none until the callback has ended.
    """
    displaced = os.dupterm(io.BytesIO(b"\x03"))
    os.dupterm_notify(None)
    os.dupterm(displaced)


class _Thread:
    def __init__(self, task: Task) -> None:
        self._task = task
        self.begun = self.done = self.asleep = False
        self.wake = ticks_ms()
        self.value: Any = None
        self.error: BaseException | None = None

    @micropython.native
    def advance(self, port: Port) -> None:
        """Go on to the next `yield`, if it is time."""
        if self.asleep and ticks_diff(ticks_ms(), self.wake) < 0:
            return
        self.begun = True
        try:
            wish = next(self._task)
        except StopIteration as stop:
            self.value, self.done = stop.value, True
            return
        self.asleep = type(wish) is int
        if self.asleep:
            self.wake = ticks_add(ticks_ms(), wish)
        elif not self.done:
            port.submit(wish)


class Scheduler:
    def __init__(
        self, port: Port, on_tick: Callable[[], None], on_error: Callable[[BaseException], None]
    ) -> None:
        self.ticks = 0
        self._port = port
        self._on_tick = on_tick
        self._on_error = on_error
        self._life: _Thread | None = None
        self._job: _Thread | None = None
        self._timer: Timer | None = None
        self._inside = self._in_life = False

    def start(self, rp2: bool) -> None:
        self._port.on_done = self._serve
        if rp2:
            self._timer = Timer(-1, period=TICK_MS, callback=self._serve, hard=False)
        else:
            self._timer = Timer(1)
            self._timer.init(period=TICK_MS, callback=self._serve)

    def stop(self) -> None:
        timer, self._timer = self._timer, None
        if timer is not None:
            timer.deinit()
        self.cancel("the controller has closed")
        self.live(None)

    def live(self, task: Task | None) -> None:
        """Replace the life task."""
        old, self._life = self._life, None if task is None else _Thread(task)
        if old is not None:
            old.done = True

    def wake(self) -> None:
        if self._life is not None:
            self._life.wake = ticks_ms()

    def busy(self) -> bool:
        """Whether a job has begun and not been seen to end."""
        return self._job is not None and self._job.begun

    def cancel(self, why: str) -> None:
        """End the job, if there is one."""
        job, self._job = self._job, None
        if job is not None:
            job.error, job.done = job.error or Error("not_ready", why), True

    def wait(self, ready: Callable[[], bool]) -> None:
        """Let the tasks run until `ready()`. Only the main program can."""
        ticks, waited_ms = self.ticks, 0
        while not ready():
            if self._inside or waited_ms > _STARVED_MS:
                raise Error(
                    "busy", "a callback cannot wait for the chips; call this from the main program"
                )
            sleep_ms(1)
            waited_ms = waited_ms + 1 if ticks == self.ticks else 0
            ticks = self.ticks

    def check_may_wait(self) -> None:
        ticks = self.ticks
        self.wait(lambda: self.ticks != ticks)

    def run(self, task: Task) -> Any:
        """Run a job to its end, and return its result or raise its error."""
        self.wait(lambda: self._job is None)
        job = self._job = _Thread(task)
        try:
            self.wait(lambda: job.done)
        except Error:
            self._job = None
            raise
        if job.error is not None:
            raise job.error
        return job.value

    @micropython.native
    def _serve(self, timer: Any) -> None:
        """The timer's callback, and with None the port's."""
        if self._timer is None:
            return
        self._inside = True
        try:
            if timer is not None:
                self.ticks = (self.ticks + 1) & 0xFFFF
                self._on_tick()
            if self._timer is not None and self._port.finished():
                self._step()
        except BaseException as error:
            self._inside = False
            self._caught(error)
        self._inside = False

    def _caught(self, error: BaseException) -> None:
        in_life, self._in_life = self._in_life, False
        if isinstance(error, KeyboardInterrupt) and not in_life:  # there it ends the generator
            hooks.interrupted = True
        else:
            self._on_error(error)
        if isinstance(error, KeyboardInterrupt):
            _press_ctrl_c()

    def _step(self) -> None:
        life, job = self._life, self._job
        if life is not None and (job is None or not job.begun):
            self._in_life = True
            life.advance(self._port)
            self._in_life = False
            if life is not self._life or not (life.asleep or life.done):
                return
            if life.done:
                self._life = None
        if job is not None:
            self._step_job(job)

    def _step_job(self, job: _Thread) -> None:
        try:
            job.advance(self._port)
        except BaseException as error:
            job.error, job.done = error, True
            if type(error) is not Error:  # a plain refusal has changed nothing
                self._on_error(error)
        if job.done:
            self._job = None
