"""Turn the device code and a board file into the board's file system."""

import contextlib
import json
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from backlightctl import paths, stored_plan
from backlightctl.errors import ToolError
from backlightctl.flash import compiler

PACKAGE = "lib/backlight"

# What viper code may be compiled for, the default first. The RP2350's Arm cores run armv6m.
ARCHITECTURES = {
    "rp2040": ("armv6m",),
    "rp2350": ("armv6m", "armv7m", "armv7em", "armv7emsp", "rv32imc"),
    "esp32": ("xtensawin",),
    "esp32s3": ("xtensawin",),
}

# Lists what a build wrote, so that the next can tell its own files from the user's.
MANIFEST = ".backlightctl-build"


def files(board: Mapping[str, Any], *, arch: str | None = None) -> dict[str, bytes]:
    """The board's file system, by path from its root."""
    allowed = ARCHITECTURES[board["mcu"]]
    arch = arch or allowed[0]
    if arch not in allowed:
        raise ToolError(f"an {board['mcu']} cannot run {arch} code; use {' or '.join(allowed)}")
    tree = {name: (paths.FIRMWARE / name).read_bytes() for name in ("boot.py", "main.py")}
    tree["board.json"] = json.dumps(dict(board), separators=(",", ":")).encode()
    tree |= stored_plan.files(tree["board.json"])
    modules = compiler.modules(arch)
    for name in ("__init__.mpy", "archive.mpy"):  # these two open the archive
        tree[f"{PACKAGE}/{name}"] = modules.pop(name)
    tree[f"{PACKAGE}/modules.bin"] = _archive(modules)
    return tree


def _archive(modules: Mapping[str, bytes]) -> bytes:
    """In the format that backlight/archive.py describes."""
    offsets = {"/" + name.rpartition("/")[0]: 0 for name in modules}
    index_bytes = 8 * (len(offsets) + len(modules))
    at = 4 + index_bytes
    for name, code in modules.items():
        offsets[f"/{name}"] = at
        at += len(code)
    index = (struct.pack("<II", zlib.crc32(path.encode()), at) for path, at in offsets.items())
    return b"".join((struct.pack("<I", index_bytes), *index, *modules.values()))


def build(board: Mapping[str, Any], out: Path, *, arch: str | None = None) -> list[Path]:
    """Write the board's file system into the folder `out` and return the files' paths.

    Files that an earlier build left there are replaced or removed. No other file is touched.
    """
    tree = files(board, arch=arch)
    try:
        ours = _read_manifest(out)
        _check_free(out, tree, ours)
        out.mkdir(parents=True, exist_ok=True)
        # Claim the new names first, so that a build that is cut short can be repeated.
        _write_manifest(out, ours | tree.keys())
        for name in ours - tree.keys():
            _remove(out, name)
        for name, data in tree.items():
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            (out / name).write_bytes(data)
        _write_manifest(out, set(tree))
    except OSError as error:
        raise ToolError(f"cannot write {error.filename or out}: {error.strerror}") from error
    return [out / name for name in tree]


def _read_manifest(out: Path) -> set[str]:
    if not (out / MANIFEST).is_file():
        return set()
    names = (out / MANIFEST).read_text(encoding="utf-8", errors="replace").splitlines()
    return {name for name in names if out.resolve() in (out / name).resolve().parents}


def _write_manifest(out: Path, names: set[str]) -> None:
    (out / MANIFEST).write_text("".join(f"{name}\n" for name in sorted(names)), encoding="utf-8")


def _check_free(out: Path, tree: Mapping[str, bytes], ours: set[str]) -> None:
    for name, data in tree.items():
        path = out / name
        if name not in ours and path.exists() and (path.is_dir() or path.read_bytes() != data):
            raise ToolError(f"{path} is not from an earlier build; move it or use another folder")
        if name.endswith(".mpy") and path.with_suffix(".py").exists():
            raise ToolError(
                f"the board would load {path.with_suffix('.py')} in place of the built file; "
                "move it or use another folder"
            )


def _remove(out: Path, name: str) -> None:
    (out / name).unlink(missing_ok=True)
    for folder in Path(name).parents[:-1]:
        with contextlib.suppress(OSError):  # it still holds something
            (out / folder).rmdir()
