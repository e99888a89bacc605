"""One UF2 file that holds MicroPython, the firmware and the board file."""

from collections.abc import Callable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from littlefs import LittleFS
from littlefs.errors import LittleFSError

from backlightctl import build
from backlightctl.errors import ToolError
from backlightctl.flash import base_image, uf2
from backlightctl.flash.base_image import MODELS, BaseImage


def image(
    board: Mapping[str, Any],
    out: Path,
    *,
    base: Path | None = None,
    model: str | None = None,
    say: Callable[[str], None] = print,
) -> Path:
    """Write the UF2 to `out`. `model` is a key of `base_image.MODELS`; `say` shows progress."""
    mcu = board["mcu"]
    models = [name for name, each in MODELS.items() if each.mcu == mcu]
    if not models:
        raise ToolError(
            f"an {mcu} does not take UF2 files: put MicroPython on it with esptool, "
            "then use `backlightctl deploy`"
        )
    if model is not None:
        model = model.lower().replace("-", "_")
        if model not in models:
            raise ToolError(f"{model} is not a model with an {mcu}; use {' or '.join(models)}")
    default = model or models[0]
    base = base or base_image.find(default) or base_image.download(default, say)
    stock = base_image.load(base)
    if stock.mcu != mcu:
        raise ToolError(f"{base} is for an {stock.mcu}, but the board file has an {mcu}")
    if model not in (None, stock.model):
        raise ToolError(f"{base} is for a {stock.model}, not for a {model}")
    if any(block.address >= stock.fs_address for block in stock.image.blocks):
        raise ToolError(f"{base} already holds a file system; use a stock MicroPython image")
    if out.exists() and out.samefile(base):
        raise ToolError(f"{out} is the base image; give the new image another name")
    _write(out, uf2.encode(combine(stock, build.files(board, arch=stock.arch))))
    say(f"{out}: MicroPython {stock.version} and the firmware, for a {stock.model}")
    return out


def combine(stock: BaseImage, files: Mapping[str, bytes]) -> uf2.Image:
    """MicroPython with a file system that holds `files`."""
    blocks = list(stock.image.blocks)
    for sector, data in file_system(files, stock.fs_bytes).items():
        blocks += uf2.pages(stock.fs_address + sector * uf2.SECTOR_BYTES, data, stock.family)
    return uf2.Image(uf2.fill_sectors(blocks, stock.family), stock.image.preamble)


def file_system(files: Mapping[str, bytes], size_bytes: int) -> dict[int, bytes]:
    """A littlefs that holds `files`: the sectors that are in use, by number.

    A directory is a pair of sectors, of which the one with the higher revision counts. So a
    blank half of a pair is in use too: left out, an old directory there could win over ours.
    """
    flash = _Flash()
    fs = LittleFS(
        flash,  # type: ignore[arg-type]
        mount=False,
        block_size=uf2.SECTOR_BYTES,
        block_count=size_bytes // uf2.SECTOR_BYTES,
        read_size=32,
        prog_size=uf2.PAGE_BYTES,
        cache_size=4 * uf2.PAGE_BYTES,  # as on the board
        disk_version=0x0002_0000,  # every littlefs 2 mounts it
    )
    try:
        fs.format()
        fs.mount()
        for name, data in files.items():
            if folder := "/".join(PurePosixPath(name).parent.parts):
                fs.makedirs(folder, exist_ok=True)
            with fs.open(name, "wb") as file:
                file.write(data)
        fs.used_block_count  # noqa: B018 - walks the tree, which reads both halves of each pair
        fs.unmount()
    except LittleFSError as error:
        if error.code != LittleFSError.Error.LFS_ERR_NOSPC:
            raise
        raise ToolError(f"the files do not fit in the board's {size_bytes} bytes") from error
    return {number: bytes(data) for number, data in sorted(flash.sectors.items())}


class _Flash:
    """A block device for littlefs that holds only the sectors that were read or written."""

    def __init__(self) -> None:
        self.sectors: dict[int, bytearray] = {}

    def _sector(self, number: int) -> bytearray:
        return self.sectors.setdefault(number, bytearray(b"\xff" * uf2.SECTOR_BYTES))

    def read(self, _config: object, number: int, offset: int, size: int) -> bytearray:
        return self._sector(number)[offset : offset + size]

    def prog(self, _config: object, number: int, offset: int, data: bytes) -> int:
        self._sector(number)[offset : offset + len(data)] = data
        return 0

    def erase(self, _config: object, number: int) -> int:
        self._sector(number)[:] = b"\xff" * uf2.SECTOR_BYTES
        return 0

    def sync(self, _config: object) -> int:
        return 0


def _write(out: Path, data: bytes) -> None:
    # In place, with no rename: `out` may be on the board's drive, which goes with the last block.
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_bytes(data)
    except OSError as error:
        raise ToolError(f"cannot write {out}: {error.strerror}") from error
