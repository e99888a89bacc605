"""Where the device files are, in a checkout and in an installed wheel."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "device" if (_PACKAGE / "device").is_dir() else _PACKAGE.parents[1]

LIB = _ROOT / "lib"
FIRMWARE = _ROOT / "firmware"
BOARDS = _ROOT / "boards"
