"""Decode a video file with PyAV. Only `play` and the benchmark import this module."""

import math
import os
import struct
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

import numpy as np

from ..errors import ToolError
from .clip import Clip
from .colour import Colour
from .extras import needs
from .frame import Frame
from .light import Codes

with needs("playing video", "PyAV", "video", "av"):
    import av
    from av.container import InputContainer
    from av.video.reformatter import ColorRange, Interpolation, VideoReformatter

SKIP_AFTER_S = 0.5  # this far behind, the decoder jumps to the newest key frame that is due

# A longer gap between frames is a jump in the timestamps, and not a held frame. Broadcast
# streams, which are cut and joined freely, must give a timestamp every 0.7 s.
JUMP_S, BROADCAST_JUMP_S = 30, 2

_BT709, _UNSPECIFIED, _BT2020 = 1, 2, 9  # matrices, in ITU-T H.273 table 4
_DISCONTINUOUS = 0x200  # AVFMT_TS_DISCONT, a flag of the file's format
_MOST_IN_DECODER = 64  # packets
_READ_TRIES = 100  # in a row, before the rest of a damaged file is given up
_EXACT = Interpolation.POINT | Interpolation.ACCURATE_RND  # the usual way is up to 2 codes low


@contextmanager
def open_video(path: str | os.PathLike[str], peak_nits: float) -> Iterator["Video"]:
    with ExitStack() as stack:
        with _explained(path):
            # An open file, not a name, which FFmpeg could take for a URL or a pattern.
            file = stack.enter_context(open(path, "rb"))
            if not file.peek(1):
                raise ToolError("the file is empty")
            container = av.open(file, "r", metadata_errors="replace")
            stack.callback(container.close)
            video = Video(container, path, peak_nits)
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


class Video(Clip):
    """The first video stream of a file."""

    def __init__(
        self, container: InputContainer, path: str | os.PathLike[str], peak_nits: float
    ) -> None:
        super().__init__()
        if not container.streams.video:
            raise ToolError("it has no video stream")
        self._container = container
        self._path = path
        self._peak_nits = peak_nits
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
        broadcast = container.format.flags & _DISCONTINUOUS
        self._jump_s = max(BROADCAST_JUMP_S if broadcast else JUMP_S, 3 * self.period_s)

    def frames(self, due_s: Callable[[], float]) -> Iterator[tuple[float, av.VideoFrame]]:
        latest: deque[Any] = deque(maxlen=_MOST_IN_DECODER)
        with _explained(self._path):
            for packet in self._packets(due_s):
                if packet.size and not packet.is_discard:
                    self._in_decoder += 1
                    latest.append(packet)
                try:
                    frames = self._stream.decode(packet)
                except av.FFmpegError:
                    if packet.size:
                        self._in_decoder -= 1
                        self.note_damage(self._position_s)
                    continue
                if packet.is_corrupt:  # part of it is missing, and the decoder hides that
                    self.note_damage(self._position_s)
                for frame in frames:
                    self._in_decoder -= 1
                    if self._offset_s is None:
                        self._matrix = _display_matrix(frame)
                    yield self._place(frame), frame
            if self._offset_s is None:
                raise ToolError("it is damaged" if self.damaged else "it has no frames")
        # Damage among the last packets ends the decoder's output, and PyAV may not say so.
        after_s = self._position_s + 0.75 * self.period_s  # a second field is not a lost frame
        held = islice(reversed(latest), max(0, self._in_decoder))
        if lost := sum(self._due_s(packet) > after_s for packet in held):
            self.note_damage(self._position_s, lost)

    def convert(self, frame: av.VideoFrame) -> Frame:
        colour = Colour(frame.color_trc, frame.color_primaries, self._peak_nits)
        layout = frame.format
        bits = layout.components[0].bits
        deep = bits > 8 or colour.is_hdr
        alpha = layout.has_palette or any(each.is_alpha for each in layout.components)
        with _explained(self._path):
            rgb = self._reformatter.reformat(
                frame,
                format=("gbrap" if alpha else "gbrp") + ("16le" if deep else ""),
                src_colorspace=_assumed_matrix(frame, colour),
                src_color_range=frame.color_range,
                dst_color_range="JPEG",
                interpolation=_EXACT,
            )
        green, blue, red, *rest = (
            _upright(_codes(plane, "<u2" if deep else "u1"), self._matrix) for plane in rgb.planes
        )
        white = 255
        if deep:  # FFmpeg widens by shifting, so white is short of 65535. PQ would be 2 % low.
            full_range = frame.color_range == ColorRange.JPEG or layout.is_rgb
            white = 65536 - (1 << 16 - min(bits, 16)) if full_range else 255 << 8
        return Frame((red, green, blue, *rest), white, colour)

    def _place(self, frame: av.VideoFrame) -> float:
        stamp_s = None if frame.pts is None else frame.time
        if self._offset_s is None:
            self._offset_s = stamp_s or 0.0
            return self._position_s
        # A raw stream has no timestamps, and those of joined files start again.
        gap_s = 0.0 if stamp_s is None else stamp_s - self._offset_s - self._position_s
        if gap_s > self._jump_s:
            self.note(self._position_s, f"a jump of {gap_s:.0f} s in the timestamps")
            left_s = (self.duration_s or 0) - gap_s + self.period_s
            self.duration_s = left_s if left_s > self._position_s else None
        self._position_s += gap_s if 0 < gap_s <= self._jump_s else self.period_s
        if stamp_s is not None:
            self._offset_s = stamp_s - self._position_s
        return self._position_s

    def _demux(self) -> Iterator[Any]:
        """The stream's packets, and then the empty one that drains the decoder."""
        failures = 0
        while failures < _READ_TRIES:
            try:
                for packet in self._container.demux(self._stream):
                    failures = 0
                    yield packet
                return
            except av.InvalidDataError:
                if not failures:
                    self.note_damage(self._position_s)
                failures += 1
        self.note(self._position_s, "the rest of the file, which cannot be read")
        yield av.Packet()

    def _packets(self, due_s: Callable[[], float]) -> Iterator[Any]:
        """Packets to decode. Frames that depend on each other can only be skipped as a group."""
        source = self._demux()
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
        return self._position_s < self._due_s(packet) <= now_s

    def _due_s(self, packet: Any) -> float:
        if packet.pts is None or self._offset_s is None:
            return -math.inf
        return float(packet.pts * packet.time_base) - self._offset_s


def _assumed_matrix(frame: av.VideoFrame, colour: Colour) -> int | None:
    """For a frame that names none, as players choose. Films are cropped, so width counts too."""
    if frame.colorspace != _UNSPECIFIED:
        return None
    if colour.is_hdr:
        return _BT2020
    return _BT709 if frame.width >= 1280 or frame.height >= 720 else None


def _codes(plane: Any, dtype: str) -> Codes:
    return np.frombuffer(memoryview(plane), dtype).reshape(plane.height, -1)[:, : plane.width]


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
