"""Reads board.json, and the plan that a build stored beside it. See docs/board-file.md."""

import json
import os
from array import array
from binascii import crc32, unhexlify

from backlight.board.plan import Plan
from backlight.errors import BoardError
from backlight.ports.bus import Wires
from backlight.ports.timing import Pace
from backlight.version import __version__

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.plan import Settings

TRANSIENT = True

MAX_BOARD_BYTES = 32 * 1024
PLAN = "plan.json"


def size(path: str) -> int | None:
    """None if there is no such file."""
    try:
        return os.stat(path)[6]
    except OSError:
        return None


def read_board(path: str) -> bytes:
    try:
        if os.stat(path)[6] > MAX_BOARD_BYTES:
            raise BoardError(["%s: is over the limit of %d bytes" % (path, MAX_BOARD_BYTES)])
        with open(path, "rb") as file:
            data: bytes = file.read()
    except OSError:
        raise BoardError(["%s: cannot be read; put it there with backlightctl deploy" % path])
    return data


def parse_board(path: str, data: bytes) -> Any:
    try:
        return json.loads(data[3:] if data.startswith(b"\xef\xbb\xbf") else data)
    except (ValueError, RuntimeError):
        raise BoardError(["%s: is not valid JSON; write it again with backlightctl deploy" % path])


def seal(board: bytes, rest: Any) -> bytes:
    """How a plan begins that is for this firmware and this board.json, and goes on with `rest`."""
    return ('["%s %08x %08x"' % (__version__, crc32(board), crc32(rest))).encode()


def read_plan(board: bytes) -> tuple[Settings, Plan] | None:
    """The stored result of this board file's check. None if it is missing, stale or damaged."""
    try:
        with open(PLAN, "rb") as file:
            data = file.read()
    except (OSError, MemoryError):
        return None
    end = data.find(b",")
    if data[:end] != seal(board, memoryview(data)[end:]):
        return None
    _, cfg, plan = json.loads(data)
    return _interned(cfg), _restored(plan)


def _interned(cfg: Settings) -> Settings:
    """MicroPython keeps an attribute's name once, for every module, and a string once each."""
    holder = Pace()
    for key in cfg:
        setattr(holder, key, cfg[key])
    return dict(holder.__dict__)


def _restored(value: Any) -> Any:
    """JSON has one kind of list, so each begins with the name of its type."""
    kind = value.pop(0)
    if len(kind) == 1:
        return array(kind, value)
    if kind == "bytes":
        return unhexlify(value[0])
    items = [_restored(each) if type(each) is list else each for each in value]
    if kind in ("list", "tuple"):
        return items if kind == "list" else tuple(items)
    fields = zip(items[::2], items[1::2])
    if kind == "dict":
        return dict(fields)
    record = Plan() if kind == "Plan" else Pace() if kind == "Pace" else Wires([], 0, 0)
    for name, field in fields:
        setattr(record, name, field)
    return record
