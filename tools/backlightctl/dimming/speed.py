"""Time `play` on 1080p H.264, decoding included: python -m backlightctl.dimming.speed"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ..errors import ToolError
from .light import to_srgb
from .player import play
from .sample import night_skyline
from .zones import ALGORITHMS

WIDTH, HEIGHT, RATE_HZ, FRAMES = 1920, 1080, 30, 150
BITS_A_SECOND = 10_000_000
ROWS, COLS = 16, 16


class _VirtualClock:
    """No frame is ever late and no wait takes time, so `play` does every frame at full speed."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def monotonic(self) -> float:
        return self._now_s

    def sleep(self, seconds: float, /) -> None:
        self._now_s += seconds


def encode_clip(path: Path) -> None:
    """A pan across the test picture, with grain so that the decoder has real work."""
    import av

    scene = np.minimum(to_srgb(night_skyline(WIDTH, HEIGHT)), 243)
    grain = np.random.default_rng(1).integers(0, 13, (2 * HEIGHT, WIDTH, 1), np.uint8)
    with av.open(str(path), "w") as container:
        stream = container.add_stream("h264", RATE_HZ, {"preset": "veryfast"})
        stream.width, stream.height, stream.bit_rate = WIDTH, HEIGHT, BITS_A_SECOND
        for index in range(FRAMES):
            top = index * 397 % HEIGHT
            pixels = np.roll(scene, 6 * index, axis=1) + grain[top : top + HEIGHT]
            container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
        container.mux(stream.encode())


def run(clip: Path) -> None:
    from . import video  # noqa: F401  (explains a missing PyAV)

    encode_clip(clip)
    megabits_a_second = clip.stat().st_size * 8 * RATE_HZ / FRAMES / 1e6
    print(
        f"{FRAMES} frames of {WIDTH}x{HEIGHT} H.264 at {megabits_a_second:.1f} Mbit/s, "
        f"to {ROWS}x{COLS} zones\n"
    )
    print("| Algorithm | Frames a second | Wall ms a frame | CPU ms a frame, all threads |")
    print("| --- | --- | --- | --- |")
    for algorithm in ALGORITHMS:
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        done = play(clip, ROWS, COLS, lambda _: None, algorithm=algorithm, clock=_VirtualClock())
        wall_ms = 1000 * (time.perf_counter() - wall_s) / done.shown
        cpu_ms = 1000 * (time.process_time() - cpu_s) / done.shown
        print(f"| {algorithm} | {1000 / wall_ms:.0f} | {wall_ms:.1f} | {cpu_ms:.1f} |")


def main() -> None:
    try:
        with tempfile.TemporaryDirectory() as folder:
            run(Path(folder) / "clip.mp4")
    except ToolError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
