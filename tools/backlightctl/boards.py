"""Board files on the PC: finding, reading and checking them."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from backlightctl import device_code, paths, toml_file
from backlightctl.errors import ToolError
from backlightctl.flash import memory

EXAMPLE_PROTOCOL = paths.BOARDS / "protocols" / "example-two-wire.toml"


class BoardFileError(ToolError):
    """Everything that is wrong with one board file."""

    def __init__(self, source: object, problems: list[str]) -> None:
        super().__init__("\n".join(f"{source}: {problem}" for problem in problems))
        self.problems = problems


@dataclass(frozen=True)
class Board:
    """A board file that has passed the device's own check."""

    data: dict[str, Any]  # its tables with clean values: what board.json holds
    settings: dict[str, Any]  # by dotted key, with the defaults filled in
    plan: Any  # the register values and timing that follow: see backlight/board/plan.py
    needs: memory.Needs | None = None

    @property
    def name(self) -> str:
        return str(self.settings["name"])

    @property
    def made_up(self) -> bool:
        """Whether its protocol description is marked as fit for the simulator only."""
        return bool((self.settings.get("drive.protocol") or {}).get("made_up"))

    def for_hardware(self) -> dict[str, Any]:
        """The board to build, deploy or put in an image."""
        return dict(check(self.data, self.name).data)

    def for_simulator(self) -> dict[str, Any]:
        """The board for a simulated or emulated MCU, where a made-up protocol harms nothing."""
        return _passed_off(self.data)


def shipped() -> list[str]:
    return sorted(path.stem for path in paths.BOARDS.glob("*.toml"))


def find(board: str | Path) -> Path:
    """The file that a path, or the name of a shipped board, means."""
    path = Path(board)
    if os.path.isfile(path):  # which, unlike Path's, takes any text
        return path
    name = str(board).lower().removesuffix(".toml")
    if name in shipped():
        return paths.BOARDS / f"{name}.toml"
    if os.path.isdir(path):
        raise ToolError(f"{board} is a folder; give a board file")
    hint = device_code.load("backlight.errors").hint(name, shipped())
    raise ToolError(
        f"there is no file or shipped board {board}{hint}; the shipped boards are "
        + ", ".join(shipped())
    )


def read(board: str | Path) -> dict[str, Any]:
    """A board file's tables, unchecked, with any protocol description in place of its path."""
    data, problems = _read(board)
    if problems:
        raise BoardFileError(board, problems)
    return data


def load(board: str | Path) -> Board:
    """Read and check a board. One with a made-up protocol passes, until `for_hardware`."""
    data, problems = _read(board)
    try:
        return check(data, board, allow_made_up=True)
    except BoardFileError as error:
        if not problems:
            raise
        problems += [each for each in error.problems if not each.startswith("drive.protocol:")]
        raise BoardFileError(board, sorted(problems)) from None


def check(data: dict[str, Any], source: object = "board", *, allow_made_up: bool = False) -> Board:
    checked = _passed_off(data) if allow_made_up else data
    try:
        settings, plan = device_code.load("backlight.board.check").check(checked)
    except device_code.load("backlight.errors").BoardError as error:
        raise BoardFileError(source, error.problems) from None
    clean = {"count": settings["count"]}
    for name, value in data.items():
        if name in settings:
            clean[name] = settings[name]
        elif isinstance(value, dict):
            clean[name] = {key: settings[f"{name}.{key}"] for key in value}
    if checked is not data:
        settings["drive.protocol"] = {**settings["drive.protocol"], "made_up": True}
        clean["drive"]["protocol"] = settings["drive.protocol"]
    size = len(json.dumps(clean, separators=(",", ":")))
    most = device_code.load("backlight.board.files").MAX_BOARD_BYTES
    if size > most:
        problem = f"board.json would be {size} bytes, and the limit is {most}; give fewer decimals"
        raise BoardFileError(source, [problem])
    needs = memory.needs(settings, plan)
    if needs and settings["mcu"] == "esp32" and (too_big := needs.problem()):  # an S3 has more
        raise BoardFileError(source, [too_big])
    return Board(clean, settings, plan, needs)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return toml_file.read(path)
    except toml_file.Unreadable as error:
        raise BoardFileError(path, error.problems) from None


def _read(board: str | Path) -> tuple[dict[str, Any], list[str]]:
    """The tables, and what kept the protocol description from being read."""
    path = find(board)
    data = read_toml(path)
    drive = data.get("drive")
    if not (isinstance(drive, dict) and isinstance(drive.get("protocol"), str)):
        return data, []
    protocol = path.parent / drive["protocol"].replace("\\", "/")
    if not os.path.isfile(protocol) and drive["protocol"] == f"protocols/{EXAMPLE_PROTOCOL.name}":
        protocol = EXAMPLE_PROTOCOL  # so that a copy of a shipped board works anywhere
    if not os.path.isfile(protocol):
        return data, [
            f"drive.protocol: there is no file {str(protocol)[:200]!r}; "
            "give its path from the board file's folder"
        ]
    try:
        drive["protocol"] = toml_file.read(protocol)
    except toml_file.Unreadable as error:
        return data, [f"drive.protocol: {protocol} {problem}" for problem in error.problems]
    return data, []


def _passed_off(data: dict[str, Any]) -> dict[str, Any]:
    drive = data.get("drive")
    protocol = drive.get("protocol") if isinstance(drive, dict) else None
    if isinstance(protocol, dict) and protocol.get("made_up") is True:
        return {**data, "drive": {**data["drive"], "protocol": {**protocol, "made_up": False}}}
    return data
