"""Saved settings. docs/board-file.md gives the format."""

import json
import os
from array import array
from binascii import hexlify, unhexlify

from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.plan import Plan
    from backlight.controller import Controller

    Table = dict[str, Any]

TRANSIENT = True

PATH = "settings.json"
FORMAT = 1

_NEW = PATH + ".new"
_MAX_BYTES = 32 * 1024
_IDENTITY = ("name", "mcu", "chip", "count", "zones.rows", "zones.cols")
_TYPES = (
    ("board", (dict,)),
    ("changes", (dict,)),
    ("brightness", (int, float)),
    ("on", (bool,)),
    ("levels", (str,)),
)


def save(controller: Controller) -> None:
    """Write a new file and rename it, so that a power cut leaves the old one or the new."""
    text = json.dumps(
        {
            "format": FORMAT,
            "board": _identity(controller.config),
            "changes": controller.changes,
            "brightness": controller.brightness,
            "on": controller.is_on,
            "levels": hexlify(bytes(controller.levels)).decode(),
        }
    )
    try:
        with open(_NEW, "w") as file:
            file.write(text)
        os.rename(_NEW, PATH)
    except OSError as error:
        raise Error("storage", "cannot write %s (%s); the old settings stand" % (PATH, error))


def delete() -> None:
    try:
        os.remove(PATH)
    except OSError as error:
        if error.errno != 2:  # ENOENT
            raise Error("storage", "cannot delete %s (%s)" % (PATH, error))


def load(cfg: Table, plan: Plan) -> tuple[Table, tuple[Table, Plan]]:
    """Return the saved settings, and the board's settings and plan with them; or say why not."""
    saved = _read()
    if saved["changes"]:
        from backlight.board.check import change

        cfg, plan = change(cfg, plan, saved["changes"], {})
    if saved["board"] != _identity(cfg):
        raise Error(
            "storage", "they were saved for another board, %r" % (saved["board"].get("name"),)
        )
    if len(saved["levels"]) != plan.zones:
        raise _damaged()
    return saved, (cfg, plan)


def restore(controller: Controller, saved: Table) -> None:
    controller.brightness = saved["brightness"]
    if not saved["on"]:
        controller.off()
    controller.levels[:] = saved["levels"]
    controller.show()


def _read() -> Table:
    try:
        if os.stat(PATH)[6] > _MAX_BYTES:
            raise _damaged()
        with open(PATH, "rb") as file:
            saved: Table = json.loads(file.read())
        version = saved["format"]
    except (OSError, ValueError, RuntimeError, TypeError, KeyError):
        raise _damaged()
    if version != FORMAT:
        raise Error(
            "storage", "%s has format %r, and this firmware reads %d" % (PATH, version, FORMAT)
        )
    if (
        any(type(saved.get(key)) not in types for key, types in _TYPES)
        or not 0 <= saved["brightness"] <= 1
    ):
        raise _damaged()
    try:
        saved["levels"] = array("H", unhexlify(saved["levels"]))
    except ValueError:
        raise _damaged()
    return saved


def _identity(cfg: Table) -> Table:
    return {key: cfg[key] for key in _IDENTITY}


def _damaged() -> Error:
    return Error("storage", PATH + " is damaged")
