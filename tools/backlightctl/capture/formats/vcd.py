"""VCD files (IEEE 1364 §18). Only one-bit wires are kept, and x or z leaves a wire as it was.

The body is split into words with NumPy: pyvcd's reader takes minutes over a long capture.
"""

import re
from collections.abc import Callable
from typing import BinaryIO

import numpy as np

from backlightctl.capture.formats import text
from backlightctl.capture.trace import Bits, Capture, Collector, Ints
from backlightctl.errors import ToolError

MOST_WIRES = 64
_UNIT_NS = {b"s": 1e9, b"ms": 1e6, b"us": 1e3, b"ns": 1, b"ps": 1e-3, b"fs": 1e-6}
_CODE_BYTES = 7  # so that a wire's code fits an integer
_TIME_DIGITS = 18


def read(file: BinaryIO, progress: Callable[[float], None]) -> Capture:
    size = text.check_size(file)
    start = file.read(text.BLOCK_BYTES)
    end = re.search(rb"\$enddefinitions\s+\$end", start)
    if not end:
        raise ToolError("its header has no $enddefinitions")
    file.seek(end.end())
    tick_ns, wires = _header(start[: end.start()])
    collector = Collector([name for _, name in wires], tick_ns)
    origin, now, comment = None, 0, b""
    for block in text.blocks(file, size, progress):
        if comment or b"$comment" in block:
            block = re.sub(rb"(?s)\$comment\s.*?\$end", b" ", comment + block)
            block, opened, _ = block.partition(b"$comment")
            comment = opened and b"$comment "
        times, time_of, codes, levels = _changes(block, file.tell() == size)
        if origin is None and len(times):
            origin = int(times[0])
        times = np.concatenate([[now], times - (origin or 0)])
        now = text.check_order(now, times, tick_ns)
        for index, (code, _) in enumerate(wires):
            own = np.flatnonzero(codes == code)
            collector.add(index, times[time_of[own]], levels[own])
    return collector.finish(now)


def _header(header: bytes) -> tuple[float, list[tuple[int, str]]]:
    scale = re.search(rb"\$timescale\s+([1-9]\d*)\s*([munpf]?s)\s+\$end", header)
    if not scale:
        raise ToolError("its header has no $timescale")
    found = re.findall(rb"(?s)\$var\s+\w+\s+1\s+(\S+)\s+(.+?)\s+\$end", header)
    if not 0 < len(found) <= MOST_WIRES:
        raise ToolError(f"it has {len(found)} one-bit wires; save 1 to {MOST_WIRES}")
    wires = [
        (int.from_bytes(code[:_CODE_BYTES]), name.decode("utf-8", "replace"))
        for code, name in found
    ]
    return int(scale[1]) * _UNIT_NS[scale[2]], wires


def _changes(block: bytes, is_last: bool) -> tuple[Ints, Ints, Ints, Bits]:
    """The block's times; and for each change the number of times before it, its code and level."""
    if is_last:  # a file that was cut short may end in half a time, which would run backwards
        block = re.sub(rb"\s#\d*\Z", b"", block)
    data = np.frombuffer(b" " + block + b" ", np.uint8)
    inked = data > 32
    borders = np.flatnonzero(inked[1:] != inked[:-1]) + 1
    starts, ends = borders[::2], borders[1::2]
    leads = data[starts]

    # After a vector or a real comes its code, as a word that may start with anything.
    is_code = np.zeros(len(starts) + 1, bool)
    values = leads.copy()
    for word in np.flatnonzero(np.isin(leads, list(b"bBrR"))).tolist():
        if not is_code[word] and word + 1 < len(starts):
            is_code[word + 1] = True
            values[word + 1] = data[ends[word] - 1]
    is_code = is_code[:-1]

    is_time = (leads == ord("#")) & ~is_code
    changes = np.flatnonzero(values >> 1 == ord("0") >> 1)
    code_starts = starts[changes] + ~is_code[changes]
    codes = _numbers(data, code_starts, np.minimum(ends[changes], code_starts + _CODE_BYTES), 256)
    stamps = np.flatnonzero(is_time)
    times = _numbers(data - np.uint8(ord("0")), starts[stamps] + 1, ends[stamps], 10)
    return times, np.cumsum(is_time)[changes], codes, (values[changes] & 1).view(np.uint8)


def _numbers(digits: Bits, starts: Ints, ends: Ints, base: int) -> Ints:
    """Each run of `digits` as a number."""
    numbers = np.zeros(len(starts), np.int64)
    lengths = ends - starts
    for length in np.flatnonzero(np.bincount(lengths)).tolist():
        which = np.flatnonzero(lengths == length)
        at, value = starts[which], np.zeros(len(which), np.int64)
        for place in range(length):
            digit = digits[place:][at]
            if length > _TIME_DIGITS or int(digit.max()) >= base:
                raise ToolError(f"it has a time that is no whole number of {_TIME_DIGITS} digits")
            value *= base
            value += digit
        numbers[which] = value
    return numbers
