"""Write the picture commands' files."""

import io
import json
import os
from pathlib import Path

from PIL import Image

from ..errors import ToolError
from .light import Levels

_SUFFIXES = {"preview": ".png", "LCD picture": ".png", "levels": ".json", "profile": ".json"}


def check_output(path: str | os.PathLike[str], what: str) -> None:
    """Refuse a name that cannot be right, before any work is done or other file written."""
    path, suffix = Path(path), _SUFFIXES[what]
    if path.suffix.lower() != suffix:
        raise ToolError(f"cannot write {what} {path}: its name must end in {suffix}")
    if path.is_dir():
        raise ToolError(f"cannot write {what} {path}: it is a folder")
    if not path.parent.is_dir():
        raise ToolError(f"cannot write {what} {path}: there is no folder {path.parent}")


def write_file(path: str | os.PathLike[str], what: str, content: bytes) -> None:
    check_output(path, what)
    try:
        Path(path).write_bytes(content)
    except OSError as error:
        raise ToolError(f"cannot write {what} {path}: {error.strerror}") from None


def write_png(path: str | os.PathLike[str], what: str, image: Image.Image) -> None:
    png = io.BytesIO()
    image.save(png, "PNG")
    write_file(path, what, png.getvalue())


def write_levels(path: str | os.PathLike[str], levels: Levels) -> None:
    """As JSON: a list of rows, one on each line."""
    rows = ",\n".join(f"  {json.dumps(row)}" for row in levels.tolist())
    write_file(path, "levels", f"[\n{rows}\n]\n".encode())
