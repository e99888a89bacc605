"""Play a video as zone levels, at the video's own pace."""

import os
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .animation import Animation, is_animation
from .clip import Clip
from .colour import DEFAULT_PEAK_NITS, check_peak
from .flicker import FlickerFilter
from .lcd import frame_lcd
from .light import Bytes, Levels
from .model import one_blas_thread
from .profile import ASSUMED, Profile
from .zones import DEFAULT_ALGORITHM, Dimmer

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
    dropped: int  # to keep the pace
    damaged: int = 0  # packets that could not be decoded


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

    def send(self, levels: Levels) -> None:
        if self._start_s is None:
            self._start_s = self._clock.monotonic()
        self._levels = levels
        self._send(levels)
        self._sent_s = self.now_s()

    def hold_until(self, position_s: float) -> None:
        # The margin keeps a repeat from delaying a frame that is about to be due.
        while self._levels is not None and position_s - self._sent_s > MAX_SILENCE_S:
            self._sleep_until(self._sent_s + MAX_SILENCE_S / 2)
            if self.now_s() >= position_s:
                return
            self.send(self._levels)
        self._sleep_until(position_s)

    def _sleep_until(self, position_s: float) -> None:
        if (wait_s := position_s - self.now_s()) > 0:
            self._clock.sleep(wait_s)


def play(
    path: str | os.PathLike[str],
    rows: int,
    cols: int,
    send: Callable[[Levels], None],
    *,
    algorithm: str = DEFAULT_ALGORITHM,
    progress: Callable[[Progress], None] | None = None,
    clock: Clock = time,
    strength_percent: float = 100,
    profile: Profile = ASSUMED,
    peak_nits: float = DEFAULT_PEAK_NITS,
    draw: Callable[[Bytes], None] | None = None,
    bits: int = 16,
    note: Callable[[str], None] | None = None,
) -> Progress:
    """Call `send` with each frame's levels when it is due, and return the final progress.

    A frame is dropped when the one after it is already due. `draw` gets its compensated picture
    just before `send`, made for levels cut to `bits`. `progress` is called after each frame that
    is shown, and `note` with what is skipped in a damaged file. What a callback raises reaches
    the caller unchanged.
    """
    dimmer = Dimmer(rows, cols, algorithm, strength_percent, profile)
    check_peak(peak_nits)
    pacer = _Pacer(send, clock)
    flicker = FlickerFilter()
    shown = dropped = 0

    def so_far(position_s: float) -> Progress:
        while note and clip.notes:
            note(clip.notes.pop(0))
        return Progress(position_s, clip.duration_s, shown, dropped + clip.skipped, clip.damaged)

    with _open(path, peak_nits) as clip, one_blas_thread():
        frames = clip.frames(pacer.now_s)
        following = next(frames, None)
        while following is not None:
            position_s, decoded = following
            following = next(frames, None)
            stale = following is not None and following[0] <= pacer.now_s()
            if stale and pacer.silence_s() < MAX_SILENCE_S:
                dropped += 1
                continue
            frame = clip.convert(decoded)
            levels = flicker.update(dimmer.frame_levels(frame), frame.glimpse(), position_s)
            lcd = frame_lcd(frame, _as_streamed(levels, bits), profile) if draw else None
            pacer.hold_until(position_s)
            if draw and lcd is not None:
                draw(lcd)
            pacer.send(levels)
            shown += 1
            now = so_far(position_s)
            if progress:
                progress(now)
        end_s = position_s + clip.period_s
        pacer.hold_until(end_s)
        return so_far(end_s)


def _open(path: str | os.PathLike[str], peak_nits: float) -> AbstractContextManager[Clip]:
    if is_animation(path):
        return nullcontext(Animation(path, peak_nits))
    from .video import open_video  # PyAV is optional

    return open_video(path, peak_nits)


def _as_streamed(levels: Levels, bits: int) -> Levels:
    """The board gets a level's top bits, and widens it by repeating them."""
    top = levels.astype(np.uint32) >> 16 - bits << 16 - bits
    return (top | top >> bits).astype(np.uint16)
