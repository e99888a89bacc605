"""Writes plan.json, which spares the device its check. backlight/board/files.py reads it."""

import json
from array import array
from typing import Any

from backlightctl import device_code


def files(board_json: bytes) -> dict[str, bytes]:
    """The plan by its path; or nothing if the board is wrong, which the device then tells."""
    reader = device_code.load("backlight.board.files")
    try:
        cfg, plan = device_code.load("backlight.board.check").check(json.loads(board_json))
    except device_code.load("backlight.errors").BoardError:
        return {}
    rest = "," + json.dumps([cfg, flattened(plan)], separators=(",", ":"))[1:]
    return {reader.PLAN: reader.seal(board_json, rest.encode()) + rest.encode()}


def flattened(value: Any) -> Any:
    """A plan or one of its fields, with each container as a list that begins with its type."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, array):
        return [value.typecode, *value]
    kind = type(value).__name__
    if kind == "bytes":
        return [kind, value.hex()]
    if kind in ("list", "tuple"):
        return [kind, *map(flattened, value)]
    if kind not in ("dict", "Plan", "Pace", "Wires"):
        raise TypeError(f"a plan cannot hold a {kind}")
    pairs = value.items() if kind == "dict" else vars(value).items()
    return [kind, *(flattened(each) for pair in pairs for each in pair)]
