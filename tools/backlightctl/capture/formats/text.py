"""What the two text formats share."""

import os
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np

from backlightctl.capture.trace import Ints
from backlightctl.errors import ToolError

MOST_BYTES = 1_000_000_000
BLOCK_BYTES = 1 << 20


def check_size(file: BinaryIO) -> int:
    size = os.fstat(file.fileno()).st_size
    if size > MOST_BYTES:
        raise ToolError(
            f"it is {size / 1e9:.2f} GB, and the limit for text is {MOST_BYTES / 1e9:g} GB; "
            "save a shorter part, fewer wires, or a .sr file"
        )
    return size


def blocks(file: BinaryIO, size: int, progress: Callable[[float], None]) -> Iterator[bytes]:
    """The rest of the file, cut between lines."""
    while block := file.read(BLOCK_BYTES):
        rest = file.readline(BLOCK_BYTES)
        if len(rest) == BLOCK_BYTES:
            raise ToolError(f"it has a line of over {BLOCK_BYTES} characters")
        yield block + rest
        progress(file.tell() / size)


def check_order(last: int, ticks: Ints, tick_ns: float) -> int:
    """Return the last of these times."""
    back = np.flatnonzero(np.diff(ticks, prepend=last) < 0)
    if len(back):
        raise ToolError(f"its time runs backwards, to {ticks[back[0]] * tick_ns / 1e9:.9g} s")
    return int(ticks[-1]) if len(ticks) else last
