"""Compiles the device code with mpy-cross, through a cache."""

import contextlib
import functools
import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

import mpy_cross  # type: ignore[import-untyped]
import platformdirs

from backlightctl import paths
from backlightctl.errors import ToolError


def modules(arch: str) -> dict[str, bytes]:
    """Each module's .mpy file, by its path inside the package."""
    package = paths.LIB / "backlight"
    try:
        sources = {
            source.relative_to(package).as_posix(): source.read_bytes()
            for source in sorted(package.rglob("*.py"))
            if source.stem != "thumb" or arch.startswith("arm")  # only an Arm core imports these
        }
        return {
            name.removesuffix(".py") + ".mpy": _cached(f"backlight/{name}", source, arch)
            for name, source in sources.items()
        }
    except OSError as error:
        raise ToolError(f"cannot build the device code: {error}") from error


@functools.cache
def _compiler_hash() -> bytes:
    return hashlib.sha256(Path(mpy_cross.mpy_cross).read_bytes()).digest()


def _cached(name: str, source: bytes, arch: str) -> bytes:
    # With a constant the compiler drops what only mypy needs, whose names would take heap for good.
    source = source.replace(b"\nTYPE_CHECKING = False", b"\nTYPE_CHECKING = const(False)")
    options = [f"-march={arch}"]
    if arch == "xtensawin":  # file names and line numbers would take 4 kB of an ESP32's heap
        options += ["-O3", "-s", ""]
    key = hashlib.sha256(_compiler_hash() + f"{options}\0{name}\0".encode() + source).hexdigest()
    entry = Path(platformdirs.user_cache_dir("backlightctl"), "mpy", key)
    # An entry ends with its own hash: a damaged one is compiled again, not sent to a board.
    with contextlib.suppress(OSError):
        stored = entry.read_bytes()
        if hashlib.sha256(stored[:-32]).digest() == stored[-32:]:
            return stored[:-32]
    code = _compile(name, source, options)
    with contextlib.suppress(OSError):  # without a cache, builds are only slower
        entry.parent.mkdir(parents=True, exist_ok=True)
        entry.write_bytes(code + hashlib.sha256(code).digest())
    return code


def _compile(name: str, source: bytes, options: list[str]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        # Compiled under its relative name, which is the one that tracebacks show.
        path = Path(folder, name)
        path.parent.mkdir(parents=True)
        path.write_bytes(source)
        process = mpy_cross.run(
            *(*options, "-o", "out.mpy", name),
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        output = os.fsdecode(process.communicate()[0]).strip()
        if process.returncode:
            raise ToolError(f"mpy-cross cannot compile {name} with {options[0]}:\n{output}")
        return Path(folder, "out.mpy").read_bytes()
