"""Builds the frames that the board's console accepts: see docs/streaming.md."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backlightctl.errors import ToolError

START = b"\x02"
DEPTHS = (8, 12, 16)
MAX_ZONES = 1024

_SEPTET = np.arange(6, -1, -1)


def encode(levels: Sequence[int] | NDArray[Any], bits: int, sequence: int) -> bytes:
    """One frame of levels, 0 to 65535 and row by row, of which the top `bits` are sent.

    `sequence` counts the frames; only its low 7 bits are sent.
    """
    if bits not in DEPTHS:
        raise ToolError(f"a frame has 8, 12 or 16 bits a zone, not {bits}")
    values = np.asarray(levels).ravel()
    if not 1 <= values.size <= MAX_ZONES:
        raise ToolError(f"a frame has 1 to {MAX_ZONES} zones, not {values.size}")
    if values.dtype.kind not in "iu" or values.min() < 0 or values.max() > 65535:
        raise ToolError("levels must be whole numbers from 0 to 65535")
    stream = (values.astype(np.int64)[:, None] >> np.arange(15, 15 - bits, -1) & 1).ravel()
    septets = np.pad(stream, (0, -stream.size % 7)).reshape(-1, 7) @ (1 << _SEPTET)
    body = _marked([bits, sequence, values.size >> 7, values.size, *septets.tolist()])
    crc = zlib.crc32(body)
    return START + body + _marked([crc >> shift for shift in (28, 21, 14, 7, 0)])


def _marked(values: Sequence[int]) -> bytes:
    """The top bit keeps every byte apart from text and from Ctrl-C."""
    return bytes(0x80 | value & 0x7F for value in values)
