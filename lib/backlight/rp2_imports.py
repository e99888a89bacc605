"""Spends heap, which an ESP32 cannot spare, on quicker imports for an RP2."""

import sys
from binascii import crc32
from io import IOBase

import vfs
from micropython import const

from backlight.archive import MOUNT, Archive

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_CLOSE = const(4)  # a stream's ioctl


def speed_up(folder: str) -> None:
    """Call once the archive in this folder is mounted."""
    _keep_built_ins()
    archive: Any = _QuickArchive(folder + "/modules.bin")
    vfs.umount(MOUNT)
    vfs.mount(archive, MOUNT)


def _keep_built_ins() -> None:
    """Each import of one of these searches the flash for a file of its name, which takes 3 ms.

    So look once, and search only for those that someone has installed a file for.
    """
    path, sys.path = sys.path, []
    try:
        import os

        files = []
        for folder in path:
            try:
                files += [name.split(".")[0] for name in os.listdir(folder)]
            except OSError:
                pass
        for name in ("array", "binascii", "io", "json", "machine", "os", "select", "time"):
            sys.path = path if name in files else [".frozen"]
            sys.modules[name] = __import__(name)
    finally:
        sys.path = path


class _QuickArchive(Archive):
    def __init__(self, path: str) -> None:
        super().__init__(path)
        index = self._index
        # Each entry's first byte, as less to search than the whole index
        self._firsts = bytes([index[at] for at in range(0, len(index), 8)])

    def stat(self, path: str) -> tuple[int, ...]:
        key = crc32(path.encode()).to_bytes(4, "little")
        at = 0
        while at := self._firsts.find(key[:1], at) + 1:
            if self._index.startswith(key, 8 * at - 8):
                offset = int.from_bytes(self._index[8 * at - 4 : 8 * at], "little")
                return (0x8000 if offset else 0x4000, offset, 0, 0, 0, 0, 0, 0, 0, 0)
        raise OSError(2)

    def open(self, path: str, _mode: str) -> Any:
        """A callback that imports in the middle of an import gets a reader of its own."""
        reader, _Reader.idle = _Reader.idle, None
        reader = reader or _Reader(self._path)
        reader.seek(self.stat(path)[1])
        return reader


class _Reader(IOBase):
    """The archive's file, which stays open for the next import: opening takes over 1 ms."""

    idle: Any = None

    def __init__(self, path: str) -> None:
        file: Any = open(path, "rb")
        self.seek, self.readinto = file.seek, file.readinto  # type: ignore[method-assign]

    def ioctl(self, request: int, _argument: int) -> int:
        if request == _CLOSE:
            _Reader.idle = self
        return 255  # the other request is for the size to read in
