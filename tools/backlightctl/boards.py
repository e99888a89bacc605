"""Board files on the PC: finding, reading and checking them."""

import codecs
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from backlightctl import device_code, paths
from backlightctl.errors import ToolError

MAX_BYTES = 64 * 1024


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
    plan: dict[str, Any]  # the register values and timing that follow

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
    if path.is_file():
        return path
    name = str(board).lower().removesuffix(".toml")
    if name in shipped():
        return paths.BOARDS / f"{name}.toml"
    if path.is_dir():
        raise ToolError(f"{board} is a folder; give a board file")
    hint = device_code.load("backlight.errors").hint(name, shipped())
    raise ToolError(
        f"there is no file or shipped board {board}{hint}; the shipped boards are "
        + ", ".join(shipped())
    )


def read(board: str | Path) -> dict[str, Any]:
    """A board file's tables, unchecked, with any protocol description in place of its path."""
    path = find(board)
    data = read_toml(path)
    drive = data.get("drive")
    if isinstance(drive, dict) and isinstance(drive.get("protocol"), str):
        drive["protocol"] = read_toml(path.parent / drive["protocol"])
    return data


def load(board: str | Path) -> Board:
    """Read and check a board. One with a made-up protocol passes, until `for_hardware`."""
    return check(read(board), board, allow_made_up=True)


def check(data: dict[str, Any], source: object = "board", *, allow_made_up: bool = False) -> Board:
    checked = _passed_off(data) if allow_made_up else data
    try:
        settings, plan = device_code.load("backlight.board").check(checked)
    except device_code.load("backlight.errors").BoardError as error:
        raise BoardFileError(source, error.problems) from None
    clean = {"count": settings["count"]}
    for name, value in data.items():
        if name in settings:
            clean[name] = settings[name]
        elif isinstance(value, dict):
            clean[name] = {key: settings[f"{name}.{key}"] for key in value}
    if checked != data:
        settings["drive.protocol"] = {**settings["drive.protocol"], "made_up": True}
        clean["drive"]["protocol"] = settings["drive.protocol"]
    return Board(clean, settings, plan)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ToolError(f"cannot read {path}: {error.strerror}") from error
    if len(raw) > MAX_BYTES:
        raise BoardFileError(path, [f"is over the limit of {MAX_BYTES} bytes"])
    try:
        return tomllib.loads(_decode(raw))
    except (ValueError, RecursionError) as error:
        raise BoardFileError(path, [f"is not valid TOML: {error}"]) from None


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def _passed_off(data: dict[str, Any]) -> dict[str, Any]:
    drive = data.get("drive")
    protocol = drive.get("protocol") if isinstance(drive, dict) else None
    if isinstance(protocol, dict) and protocol.get("made_up") is True:
        return {**data, "drive": {**data["drive"], "protocol": {**protocol, "made_up": False}}}
    return data
