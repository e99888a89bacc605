"""From a board file and the saved settings to a running controller."""

import json
import os

from backlight import hooks, loader
from backlight.errors import BoardError, Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.controller import Controller

MAX_BOARD_BYTES = 32 * 1024
SETTINGS = "settings.json"


def read_board(path: str) -> Any:
    try:
        if os.stat(path)[6] > MAX_BOARD_BYTES:
            raise BoardError(["%s: is over the limit of %d bytes" % (path, MAX_BOARD_BYTES)])
        with open(path, "rb") as file:
            data = file.read()
    except OSError:
        raise BoardError(["%s: cannot be read; put it there with backlightctl deploy" % path])
    try:
        return json.loads(data[3:] if data.startswith(b"\xef\xbb\xbf") else data)
    except (ValueError, RuntimeError):
        raise BoardError(["%s: is not valid JSON; write it again with backlightctl deploy" % path])


def start(source: str | dict[str, Any]) -> Controller:
    board = read_board(source) if isinstance(source, str) else source
    saved = checked = None
    if _exists(SETTINGS):
        settings = loader.borrow("settings")
        try:
            saved, checked = settings.load(board)
        except Error as error:
            checked = loader.check_board(board, {})  # a wrong board file is the first news
            hooks.event("settings not applied: " + error.message)
    cfg, plan = checked or loader.check_board(board, {})
    _check_mcu(cfg)
    controller: Controller = loader.load("controller").Controller(
        board, saved["changes"] if saved else {}, cfg, plan
    )
    if saved:
        settings.restore(controller, saved)
    return controller


def darken(path: str) -> None:
    """For boot.py, on a board with no EN pin: a soft reset leaves the chips as they were."""
    supervisor = loader.load("supervisor")
    cfg, plan = loader.load("board").check(read_board(path))
    _check_mcu(cfg)
    driver = supervisor.connect(cfg, plan)
    try:
        driver.port.vsync.silent = True  # there is no frame to keep in step with
        supervisor.darken(driver)
    finally:
        driver.port.close()


def _exists(path: str) -> bool:
    try:
        os.stat(path)
    except OSError:
        return False
    return True


def _check_mcu(cfg: dict[str, Any]) -> None:
    found = os.uname().machine.lower().replace("-", "").rpartition(" ")[2]
    if not found.startswith(cfg["mcu"]) or ("s3" in found) != ("s3" in cfg["mcu"]):
        raise BoardError(["mcu: the file is for an %s, and this is an %s" % (cfg["mcu"], found)])
