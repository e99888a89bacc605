"""Find, download and identify the stock MicroPython UF2 that an image is built on."""

import hashlib
import http.client
import os
import re
import struct
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from backlightctl.errors import ToolError
from backlightctl.flash import uf2

VARIABLE = "MICROPYTHON_UF2"
SITE = "https://micropython.org/resources/firmware/"
OLDEST_MICROPYTHON = (1, 27)  # before it, closing a DMA channel did not stop the channel
LARGEST_BYTES = 32 << 20  # 16 MiB of flash, as a UF2


@dataclass(frozen=True)
class Model:
    mcu: str
    file: str
    sha256: str | None = None


# By the Pico SDK's board names. The first for an MCU is its default.
MODELS = {
    "pico": Model(
        "rp2040",
        "RPI_PICO-20260406-v1.28.0.uf2",
        "00aedb8431ebea83b470ef909509f16432c5b1b43e8f6eaf015f6f9560bc8152",
    ),
    "pico_w": Model("rp2040", "RPI_PICO_W-20260406-v1.28.0.uf2"),
    "pico2": Model("rp2350", "RPI_PICO2-20260406-v1.28.0.uf2"),
}

_FAMILIES = {
    uf2.RP2040: ("rp2040", "armv6m"),
    uf2.RP2350_ARM: ("rp2350", "armv6m"),
    uf2.RP2350_RISCV: ("rp2350", "rv32imc"),
}

# The Pico SDK's "binary info", the records that `picotool info` prints.
_INFO_HEADER = re.compile(rb"\xf2\xeb\x88\x71(.{8}).{4}\x90\xa3\x1a\xe7", re.DOTALL)
_TYPE_STRING = 6
_TYPE_BLOCK_DEVICE = 7
_ID_VERSION = 0x11A9BC3A
_ID_BOARD = 0xB63CFFBB


@dataclass(frozen=True)
class BaseImage:
    """A MicroPython UF2 and what it says about itself."""

    image: uf2.Image
    family: int
    mcu: str
    arch: str
    model: str
    version: str
    fs_address: int
    fs_bytes: int


def cache_path(model: str = "pico") -> Path:
    return Path(platformdirs.user_cache_dir("backlightctl"), MODELS[model].file)


def advice(model: str = "pico") -> str:
    """Which file to get and where to put it."""
    return (
        f"get {SITE}{MODELS[model].file} and put it in {cache_path(model).parent}, "
        f"or set {VARIABLE} to its path"
    )


def find(model: str = "pico") -> Path | None:
    """The file that $MICROPYTHON_UF2 names, or else the cached one. Never downloads."""
    if named := os.environ.get(VARIABLE):
        path = Path(named).expanduser()
        if not path.is_file():
            raise ToolError(f"{VARIABLE} is {named}, which is not a file; correct or unset it")
        return path
    path = cache_path(model)
    if not path.is_file():
        return None
    if not _hash_fits(model, _read(path)):
        raise ToolError(f"{path} is damaged (wrong SHA-256); delete it, then {advice(model)}")
    return path


def download(model: str, say: Callable[[str], None] = print) -> Path:
    """Fetch the model's image into the cache. A file that fails its checks is not kept."""
    url, path = SITE + MODELS[model].file, cache_path(model)
    say(f"downloading {url}")
    try:
        with urllib.request.urlopen(url, timeout=30) as response:
            data = response.read(LARGEST_BYTES + 1)
    except (OSError, http.client.HTTPException) as error:
        reason = getattr(error, "reason", error)
        raise ToolError(f"cannot download MicroPython ({reason}); {advice(model)}") from error
    digest = hashlib.sha256(data).hexdigest()
    if not _hash_fits(model, data):
        raise ToolError(
            f"the download has SHA-256 {digest}, not {MODELS[model].sha256}; {advice(model)}"
        )
    found = _identify(data, url)
    if (found.model, found.mcu) != (model, MODELS[model].mcu):
        raise ToolError(f"{url} is for a {found.model} ({found.mcu}), not for a {model}")
    if MODELS[model].sha256 is None:
        say(f"no hash is on record for this file; its SHA-256 is {digest}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.part")
        partial.write_bytes(data)
        partial.replace(path)
    except OSError as error:
        raise ToolError(f"cannot save {path}: {error.strerror}") from error
    return path


def load(path: Path) -> BaseImage:
    """Read a MicroPython UF2, and refuse one that the firmware cannot run on."""
    return _identify(_read(path), str(path))


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(LARGEST_BYTES + 1)
    except OSError as error:
        raise ToolError(f"cannot read {path}: {error.strerror}") from error


def _hash_fits(model: str, data: bytes) -> bool:
    return MODELS[model].sha256 in (None, hashlib.sha256(data).hexdigest())


def _identify(data: bytes, name: str) -> BaseImage:
    image = uf2.decode(data, name)
    family = image.blocks[0].family
    if family not in _FAMILIES or any(block.family != family for block in image.blocks):
        raise ToolError(f"{name} is not for one RP2040 or RP2350: its family ID is {family:#010x}")
    strings, drives = _binary_info(image.read(uf2.FLASH_START, 4 << 20))
    version = strings.get(_ID_VERSION, "")
    numbers = re.match(r"v?(\d+)\.(\d+)", version)
    if "MicroPython" not in drives or not numbers:
        raise ToolError(f"{name} is not a MicroPython release: it names no version or file system")
    if (int(numbers[1]), int(numbers[2])) < OLDEST_MICROPYTHON:
        oldest = ".".join(map(str, OLDEST_MICROPYTHON))
        raise ToolError(f"{name} is MicroPython {version}; the firmware needs {oldest} or later")
    model = strings.get(_ID_BOARD, "unknown board")
    return BaseImage(image, family, *_FAMILIES[family], model, version, *drives["MicroPython"])


def _binary_info(flash: bytes) -> tuple[dict[int, str], dict[str, tuple[int, int]]]:
    """Strings by ID, and the address and size of each block device by name."""

    def words(address: int, count: int) -> tuple[int, ...]:
        offset = address - uf2.FLASH_START
        inside = 0 <= offset <= len(flash) - 4 * count
        return struct.unpack_from(f"<{count}I", flash, offset) if inside else (0,) * count

    def text(address: int) -> str:
        return struct.pack("<16I", *words(address, 16)).split(b"\0")[0].decode(errors="replace")

    strings: dict[int, str] = {}
    drives: dict[str, tuple[int, int]] = {}
    if header := _INFO_HEADER.search(flash, 0, 2 * uf2.SECTOR_BYTES):
        start, end = struct.unpack("<2I", header[1])
        for slot in range(start, min(end, start + 0x4000), 4):
            kind, first, second, third = words(words(slot, 1)[0], 4)
            if kind & 0xFFFF == _TYPE_STRING:
                strings[first] = text(second)
            elif kind & 0xFFFF == _TYPE_BLOCK_DEVICE:
                drives[text(first)] = (second, third)
    return strings, drives
