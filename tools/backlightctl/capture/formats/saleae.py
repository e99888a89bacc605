"""The digital CSV of Saleae's Logic 1 and 2: a time in seconds, then each wire's 0 or 1."""

import csv
import io
from collections.abc import Callable
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from backlightctl.capture.formats import text
from backlightctl.capture.trace import Capture, Collector
from backlightctl.errors import ToolError

_ADVICE = "export the raw digital data, one column a wire, with times in seconds"


def read(file: BinaryIO, progress: Callable[[float], None]) -> Capture:
    size = text.check_size(file)
    heading = file.readline(65536).decode("utf-8-sig", "replace").splitlines()[0]
    names = [name.strip() for name in next(csv.reader([heading], skipinitialspace=True))[1:]]
    if not names:
        raise ToolError(f"its first line names no wire; {_ADVICE}")
    collector = Collector(names, 1)
    origin_s, last = None, 0
    for block in text.blocks(file, size, progress):
        if block.isspace():
            continue
        rows = _rows(block, len(names))
        if origin_s is None:
            origin_s = rows["s"][0]  # negative, before a trigger
        ticks = np.rint((rows["s"] - origin_s) * 1e9).astype(np.int64)
        last = text.check_order(last, ticks, 1)
        for index in range(len(names)):
            collector.add(index, ticks, rows["levels"][:, index])
    return collector.finish(last)


def _rows(block: bytes, wires: int) -> NDArray[np.void]:
    row = np.dtype([("s", np.float64), ("levels", np.uint8, (wires,))])
    if not block.endswith(b"\n") and 0 < block.rfind(b"\n"):
        whole, _, cut = block.rpartition(b"\n")
        if cut.strip().rstrip(b",").count(b",") < wires:  # the export was cut short
            block = whole
    try:
        rows = np.loadtxt(io.StringIO(block.decode("latin-1")), row, delimiter=",", ndmin=1)
    except ValueError as error:
        raise ToolError(f"{str(error).partition(' at row')[0]}; {_ADVICE}") from None
    if not len(rows) or rows["levels"].max() > 1 or not (np.abs(rows["s"]) < 1e9).all():
        raise ToolError(f"it has a value that is no time, 0 or 1; {_ADVICE}")
    return rows
