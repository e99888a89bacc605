"""Time `play` and `follow` at 1080p: python -m backlightctl.dimming.speed"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ToolError
from .colour import PQ
from .follower import follow
from .frame import Frame
from .light import Bytes, to_srgb
from .player import play
from .profile import ASSUMED, Gaussian, Profile
from .sample import night_skyline
from .zones import ALGORITHMS, Dimmer

WIDTH, HEIGHT, RATE_HZ, FRAMES = 1920, 1080, 30, 150
BITS_A_SECOND = 10_000_000
ROWS, COLS = 16, 16

_BT2020 = 9
_SCREENS = 10  # too many for the CPU's cache
_LONG_TAILS = Profile((Gaussian(0.6, 0.4, 0.4), Gaussian(0.3, 1, 1), Gaussian(0.1, 3, 3)))


class _VirtualClock:
    """No frame is ever late and no wait takes time, so `play` does every frame at full speed."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def monotonic(self) -> float:
        return self._now_s

    def sleep(self, seconds: float, /) -> None:
        self._now_s += seconds


def scenes(count: int) -> Iterator[Bytes]:
    """A pan across the test picture, with grain so that a decoder has real work."""
    scene = np.minimum(to_srgb(night_skyline(WIDTH, HEIGHT)), 243)
    grain = np.random.default_rng(1).integers(0, 13, (2 * HEIGHT, WIDTH, 1), np.uint8)
    for index in range(count):
        top = index * 397 % HEIGHT
        yield np.roll(scene, 6 * index, axis=1) + grain[top : top + HEIGHT]


def encode_clip(path: Path, hdr: bool = False) -> None:
    import av

    with av.open(str(path), "w") as container:
        stream = container.add_stream("h264", RATE_HZ, {"preset": "veryfast"})
        stream.width, stream.height, stream.bit_rate = WIDTH, HEIGHT, BITS_A_SECOND
        if hdr:
            stream.pix_fmt, stream.codec_context.color_trc = "yuv420p10le", PQ
            stream.codec_context.color_primaries = _BT2020
        for pixels in scenes(FRAMES):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
        container.mux(stream.encode())


def run(clip: Path) -> None:
    from . import video  # noqa: F401  (explains a missing PyAV)

    hdr_clip = clip.with_stem("hdr")
    encode_clip(clip)
    encode_clip(hdr_clip, hdr=True)
    megabits_a_second = clip.stat().st_size * 8 * RATE_HZ / FRAMES / 1e6
    print(
        f"{FRAMES} frames of {WIDTH}x{HEIGHT} H.264 at {megabits_a_second:.1f} Mbit/s, "
        f"to {ROWS}x{COLS} zones\n"
    )
    # As a capture gives them: blue, green, red and a spare byte.
    screens = cycle([each[..., [2, 1, 0, 0]].tobytes() for each in scenes(_SCREENS)])

    def played(path: Path = clip, **options: Any) -> int:
        return play(path, ROWS, COLS, _ignore, clock=_VirtualClock(), **options).shown

    def followed(profile: Profile = ASSUMED) -> int:
        dimmer = Dimmer(ROWS, COLS, profile=profile)
        reports = follow(
            lambda: Frame.of_bgra(next(screens), HEIGHT, WIDTH),
            dimmer,
            _ignore,
            _ignore,
            clock=_VirtualClock(),
        )
        return next(pace.sent for pace in reports if pace.sent >= FRAMES)

    jobs: dict[str, Callable[[], int]] = {
        **{f"`play --algorithm {each}`": partial(played, algorithm=each) for each in ALGORITHMS},
        "`play --window`": partial(played, draw=_ignore),
        "`play --window --profile`": partial(played, draw=_ignore, profile=_LONG_TAILS),
        "`play`, 10-bit PQ": partial(played, hdr_clip),
        "`play --window`, 10-bit PQ": partial(played, hdr_clip, draw=_ignore),
        "`follow`": followed,
        "`follow --profile`": partial(followed, _LONG_TAILS),
    }
    print("| Command | Frames a second | Wall ms a frame | CPU ms a frame, all threads |")
    print("| --- | --- | --- | --- |")
    for name, job in jobs.items():
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        frames = job()
        wall_ms = 1000 * (time.perf_counter() - wall_s) / frames
        cpu_ms = 1000 * (time.process_time() - cpu_s) / frames
        print(f"| {name} | {1000 / wall_ms:.0f} | {wall_ms:.1f} | {cpu_ms:.1f} |")


def _ignore(*_: object) -> None:
    """Stands for the port and the window."""


def main() -> None:
    try:
        with tempfile.TemporaryDirectory() as folder:
            run(Path(folder) / "clip.mp4")
    except ToolError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
