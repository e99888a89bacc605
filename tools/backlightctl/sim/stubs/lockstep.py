"""A thread for code that never returns. It and its owner take turns, so runs repeat exactly."""

from collections.abc import Callable
from threading import Lock, Thread, current_thread


class Lockstep:
    def __init__(self, work: Callable[[], None]) -> None:
        self.finished = False
        self._work = work
        self._error: BaseException | None = None
        self._its_turn, self._our_turn = Lock(), Lock()
        self._its_turn.acquire()
        self._our_turn.acquire()
        self._thread = Thread(target=self._run, name="device", daemon=True)
        self._thread.start()

    @property
    def is_current(self) -> bool:
        return current_thread() is self._thread

    def resume(self) -> None:
        """Wait while the thread runs to its next `park`, or to its end. Raise what it raised."""
        self._its_turn.release()
        self._our_turn.acquire()
        if self.finished:
            self._thread.join()
            error, self._error = self._error, None
            if error is not None:
                raise error

    def park(self) -> None:
        self._our_turn.release()
        self._its_turn.acquire()

    def _run(self) -> None:
        self._its_turn.acquire()
        try:
            self._work()
        except BaseException as error:
            self._error = error
        self.finished = True
        self._our_turn.release()
