"""Play a video as zone levels, at the video's own pace."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from .flicker import FlickerFilter
from .light import Levels
from .zones import DEFAULT_ALGORITHM, check_settings, frame_levels

# The longest time between sends, so that a board does not take a held frame or a slow PC
# for the end of the stream.
MAX_SILENCE_S = 0.25


class Clock(Protocol):
    """The part of the `time` module that `play` uses."""

    def monotonic(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


@dataclass(frozen=True)
class Progress:
    position_s: float
    duration_s: float | None  # None when the file does not say
    shown: int
    dropped: int


class _Pacer:
    """Sends levels when they are due. Its time starts at the first send."""

    def __init__(self, send: Callable[[Levels], None], clock: Clock) -> None:
        self._send = send
        self._clock = clock
        self._start_s: float | None = None
        self._sent_s = 0.0
        self._levels: Levels | None = None

    def now_s(self) -> float:
        return 0.0 if self._start_s is None else self._clock.monotonic() - self._start_s

    def silence_s(self) -> float:
        return self.now_s() - self._sent_s

    def send_at(self, position_s: float, levels: Levels) -> None:
        if self._start_s is None:
            self._start_s = self._clock.monotonic()
        self.hold_until(position_s)
        self._send_now(levels)

    def hold_until(self, position_s: float) -> None:
        # The margin keeps a repeat from delaying a frame that is about to be due.
        while self._levels is not None and position_s - self._sent_s > MAX_SILENCE_S:
            self._sleep_until(self._sent_s + MAX_SILENCE_S / 2)
            if self.now_s() >= position_s:
                return
            self._send_now(self._levels)
        self._sleep_until(position_s)

    def _sleep_until(self, position_s: float) -> None:
        if (wait_s := position_s - self.now_s()) > 0:
            self._clock.sleep(wait_s)

    def _send_now(self, levels: Levels) -> None:
        self._levels = levels
        self._send(levels)
        self._sent_s = self.now_s()


def play(
    path: str | os.PathLike[str],
    rows: int,
    cols: int,
    send: Callable[[Levels], None],
    *,
    algorithm: str = DEFAULT_ALGORITHM,
    progress: Callable[[Progress], None] | None = None,
    clock: Clock = time,
) -> Progress:
    """Call `send` with each frame's levels when it is due, and return the final progress.

    A frame is dropped when the one after it is already due. `progress` is called after each
    frame that is shown. What either callback raises reaches the caller unchanged.
    """
    check_settings(rows, cols, algorithm)
    from .video import open_video  # PyAV is optional

    pacer = _Pacer(send, clock)
    flicker = FlickerFilter()
    shown = dropped = 0
    with open_video(path) as video:
        frames = video.frames(pacer.now_s)
        following = next(frames, None)
        while following is not None:
            position_s, frame = following
            following = next(frames, None)
            stale = following is not None and following[0] <= pacer.now_s()
            if stale and pacer.silence_s() < MAX_SILENCE_S:
                dropped += 1
                continue
            codes = video.codes(frame)
            levels = frame_levels(codes, rows, cols, algorithm)
            pacer.send_at(position_s, flicker.update(levels, codes, position_s))
            shown += 1
            if progress:
                progress(Progress(position_s, video.duration_s, shown, dropped + video.skipped))
        end_s = position_s + video.period_s
        pacer.hold_until(end_s)
        return Progress(end_s, video.duration_s, shown, dropped + video.skipped)
