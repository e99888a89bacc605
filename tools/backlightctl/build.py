"""Turn the device code and a board file into the board's file system."""

import contextlib
import functools
import hashlib
import json
import os
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mpy_cross  # type: ignore[import-untyped]
import platformdirs

from backlightctl import paths
from backlightctl.errors import ToolError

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
    try:
        tree = {name: (paths.FIRMWARE / name).read_bytes() for name in ("boot.py", "main.py")}
        tree["board.json"] = json.dumps(dict(board), separators=(",", ":")).encode()
        for source in sorted((paths.LIB / "backlight").rglob("*.py")):
            name = source.relative_to(paths.LIB).as_posix()
            tree[f"lib/{name.removesuffix('.py')}.mpy"] = _cached(name, source.read_bytes(), arch)
    except OSError as error:
        raise ToolError(f"cannot build the device code: {error}") from error
    return tree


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


@functools.cache
def _compiler_hash() -> bytes:
    return hashlib.sha256(Path(mpy_cross.mpy_cross).read_bytes()).digest()


def _cached(name: str, source: bytes, arch: str) -> bytes:
    # With a constant the compiler drops what only mypy needs, whose names would take heap for good.
    source = source.replace(b"\nTYPE_CHECKING = False", b"\nTYPE_CHECKING = const(False)")
    key = hashlib.sha256(_compiler_hash() + f"{arch}\0{name}\0".encode() + source).hexdigest()
    entry = Path(platformdirs.user_cache_dir("backlightctl"), "mpy", key)
    # An entry ends with its own hash: a damaged one is compiled again, not sent to a board.
    with contextlib.suppress(OSError):
        stored = entry.read_bytes()
        if hashlib.sha256(stored[:-32]).digest() == stored[-32:]:
            return stored[:-32]
    code = _compile(name, source, arch)
    with contextlib.suppress(OSError):  # without a cache, builds are only slower
        entry.parent.mkdir(parents=True, exist_ok=True)
        entry.write_bytes(code + hashlib.sha256(code).digest())
    return code


def _compile(name: str, source: bytes, arch: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        # Compiled under its relative name, which is the one that tracebacks show.
        path = Path(folder, name)
        path.parent.mkdir(parents=True)
        path.write_bytes(source)
        process = mpy_cross.run(
            *(f"-march={arch}", "-o", "out.mpy", name),
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        output = os.fsdecode(process.communicate()[0]).strip()
        if process.returncode:
            raise ToolError(f"mpy-cross cannot compile {name} for {arch}:\n{output}")
        return Path(folder, "out.mpy").read_bytes()
