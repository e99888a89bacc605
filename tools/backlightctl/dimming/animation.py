"""Play a GIF, PNG, WebP or AVIF file once, with each frame read as a still picture is."""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from ..errors import ToolError
from .clip import Clip
from .frame import Frame
from .pictures import PictureFile, explained

_SIGNATURE = re.compile(rb"GIF8|\x89PNG|RIFF....WEBP|....ftyp(....){0,8}avi[fs]", re.DOTALL)
_UNSET_MS, _USUAL_MS = 10, 100  # browsers show a frame that asks for the first for the second


def is_animation(path: str | os.PathLike[str]) -> bool:
    if not os.path.isfile(path):  # a pipe can be read only once
        return False
    with explained(f"cannot play {path}"), open(path, "rb") as file:
        return _SIGNATURE.match(file.read(64)) is not None


class Animation(Clip):
    def __init__(self, path: str | os.PathLike[str], peak_nits: float) -> None:
        super().__init__()
        self._failure = f"cannot play {path}"
        with explained(self._failure):
            self._file = PictureFile(Path(path).read_bytes(), peak_nits)

    def frames(self, due_s: Callable[[], float]) -> Iterator[tuple[float, Frame]]:
        # A PNG may begin with a picture for viewers that do not animate.
        index = 1 if self._file.image.info.get("default_image") else 0
        position_s = 0.0
        while True:
            try:
                frame = self._read(index)
            except ToolError:
                if not position_s:
                    raise
                self.damaged += 1
                self.note(position_s, "a damaged frame, and the rest, which is drawn over it")
                return
            if frame is None:
                break
            duration_ms = self._file.image.info.get("duration") or 0
            self.period_s = (duration_ms if duration_ms > _UNSET_MS else _USUAL_MS) / 1000
            yield position_s, frame
            position_s += self.period_s
            index += 1
        if not position_s:
            raise ToolError(f"{self._failure}: it has no frames")
        self.duration_s = position_s

    def convert(self, frame: Frame) -> Frame:
        return frame

    def _read(self, index: int) -> Frame | None:
        with explained(self._failure):
            try:
                self._file.image.seek(index)
            except EOFError:
                return None
            return self._file.frame()
