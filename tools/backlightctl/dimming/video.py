"""Decode a video file with PyAV. Only `play` and the benchmark import this module."""

import os
import struct
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..errors import ToolError
from .light import Codes

try:
    import av
    from av.container import InputContainer
    from av.video.reformatter import VideoReformatter
except ImportError as error:
    raise ToolError(
        "playing video needs PyAV: install backlightctl with its 'video' extra, "
        "or run: pip install av"
    ) from error

SKIP_AFTER_S = 0.5  # this far behind, the decoder jumps to the newest key frame that is due

_HDR_TRANSFERS = (16, 18)  # PQ and HLG, ITU-T H.273 table 3
_UNSPECIFIED_MATRIX = 2  # ITU-T H.273 table 4


@contextmanager
def open_video(path: str | os.PathLike[str]) -> Iterator["Video"]:
    with ExitStack() as stack:
        with _explained(path):
            # An open file, not a name, which FFmpeg could take for a URL or a pattern.
            file = stack.enter_context(open(path, "rb"))
            if not file.peek(1):
                raise ToolError("the file is empty")
            container = av.open(file, "r", metadata_errors="replace")
            stack.callback(container.close)
            video = Video(container, path)
        yield video


@contextmanager
def _explained(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except ToolError as error:
        raise ToolError(f"cannot play {path}: {error}") from None
    except av.FFmpegError as error:
        reason = f"it is damaged, or not a video ({error.strerror})"
        raise ToolError(f"cannot play {path}: {reason}") from None
    except OSError as error:
        raise ToolError(f"cannot play {path}: {error.strerror or error}") from None


class Video:
    """The first video stream of a file."""

    def __init__(self, container: InputContainer, path: str | os.PathLike[str]) -> None:
        if not container.streams.video:
            raise ToolError("it has no video stream")
        self._container = container
        self._path = path
        self._stream = container.streams.video[0]
        if self._stream.codec_context is None:
            raise ToolError("PyAV has no decoder for its format")
        self._stream.thread_type = "AUTO"
        self._reformatter = VideoReformatter()
        self._matrix: tuple[int, ...] | None = None
        self._offset_s: float | None = None  # timestamp less position
        self._position_s = 0.0
        self._in_decoder = 0
        self.period_s = 1 / float(self._stream.guessed_rate or 25)
        self.duration_s = container.duration / av.time_base if container.duration else None
        self.skipped = 0  # frames passed over without decoding

    def frames(self, due_s: Callable[[], float]) -> Iterator[tuple[float, av.VideoFrame]]:
        """Each frame and its position, from 0. `due_s` tells what position should be showing."""
        with _explained(self._path):
            for packet in self._packets(due_s):
                self._in_decoder += packet.size > 0
                for frame in self._stream.decode(packet):
                    self._in_decoder -= 1
                    if self._offset_s is None:
                        self._matrix = _display_matrix(frame)
                    yield self._place(frame), frame
            if self._offset_s is None:
                raise ToolError("it has no frames")

    def codes(self, frame: av.VideoFrame) -> Codes:
        """The brightest full-range RGB component of each pixel, upright and at full size."""
        with _explained(self._path):
            if frame.color_trc in _HDR_TRANSFERS:
                raise ToolError("it is HDR (PQ or HLG); convert it to SDR first")
            deep = frame.format.components[0].bits > 8
            untagged_hd = frame.colorspace == _UNSPECIFIED_MATRIX and frame.height >= 720
            rgb = self._reformatter.reformat(
                frame,
                format="gbrp16le" if deep else "gbrp",
                src_colorspace=1 if untagged_hd else None,  # BT.709, as players assume
                src_color_range=frame.color_range,
                dst_color_range="JPEG",
            )
        green, blue, red = (
            np.frombuffer(memoryview(plane), "<u2" if deep else "u1").reshape(plane.height, -1)[
                :, : plane.width
            ]
            for plane in rgb.planes
        )
        brightest = np.maximum(green, blue)
        np.maximum(brightest, red, out=brightest)
        return _upright(brightest, self._matrix)

    def _place(self, frame: av.VideoFrame) -> float:
        stamp_s = None if frame.pts is None else frame.time
        if self._offset_s is None:
            self._offset_s = stamp_s or 0.0
        elif stamp_s is not None and stamp_s - self._offset_s > self._position_s:
            self._position_s = stamp_s - self._offset_s
        else:  # a raw stream has no timestamps, and those of joined files start again
            self._position_s += self.period_s
            if stamp_s is not None:
                self._offset_s = stamp_s - self._position_s
        return self._position_s

    def _packets(self, due_s: Callable[[], float]) -> Iterator[Any]:
        """Packets to decode. Frames that depend on each other can only be skipped as a group."""
        source = self._container.demux(self._stream)
        queue: deque[Any] = deque()
        while True:
            now_s = due_s()
            while now_s - self._position_s > SKIP_AFTER_S and (
                not queue or self._overdue(queue[-1], now_s)
            ):
                if (packet := next(source, None)) is None:
                    break
                if packet.is_keyframe and queue and self._overdue(packet, now_s):
                    self.skipped += len(queue) + self._in_decoder
                    self._in_decoder = 0
                    queue.clear()
                    self._stream.codec_context.flush_buffers()
                queue.append(packet)
            if (packet := queue.popleft() if queue else next(source, None)) is None:
                return
            yield packet

    def _overdue(self, packet: Any, now_s: float) -> bool:
        if packet.pts is None or self._offset_s is None:
            return False
        return self._position_s < float(packet.pts * packet.time_base) - self._offset_s <= now_s


def _display_matrix(frame: av.VideoFrame) -> tuple[int, ...] | None:
    data = frame.side_data.get("DISPLAYMATRIX")
    return None if data is None else struct.unpack("=9i", bytes(data))


def _upright(codes: Codes, matrix: tuple[int, ...] | None) -> Codes:
    """Apply the quarter turns and mirrors in a matrix that maps (x, y) to (ax + cy, bx + dy)."""
    if matrix is None:
        return codes
    a, b, _, c, d = matrix[:5]
    if abs(b) > abs(a):
        codes, a, d = codes.T, c, b
    return codes[:: -1 if d < 0 else 1, :: -1 if a < 0 else 1]
