"""Imports the built firmware from one file.

littlefs walks every folder of a path four times for each import, which takes an ESP32 five times
as long as loading the module. So a build puts the modules in one archive, and this mounts it.

The archive is the index's size, the index, and the .mpy files. The index has the CRC-32 of each
path and the offset of its file, 0 for a folder. All numbers are 32 bits, low byte first.
"""

from binascii import crc32

import vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MOUNT = "/.backlight"


def mount(folder: str) -> str:
    """Return the path that the package's modules are at."""
    try:
        vfs.mount(Archive(folder + "/modules.bin"), MOUNT)  # type: ignore[arg-type]
    except OSError:  # someone has compiled the files one by one
        return folder
    return MOUNT


class Archive:
    """As much of a file system as `import`, and tools that list the root, ask for."""

    def __init__(self, path: str) -> None:
        self._path = path
        with open(path, "rb") as file:
            self._index = file.read(int.from_bytes(file.read(4), "little"))

    def stat(self, path: str) -> tuple[int, ...]:
        """With the file's offset in the place of its inode."""
        at = self._index.find(crc32(path.encode()).to_bytes(4, "little"))
        if at & 7:  # as is -1
            raise OSError(2)
        offset = int.from_bytes(self._index[at + 4 : at + 8], "little")
        return (0x8000 if offset else 0x4000, offset) + (0,) * 8

    def open(self, path: str, _mode: str) -> Any:
        file = open(self._path, "rb")
        file.seek(self.stat(path)[1])  # an .mpy file says where it ends
        return file

    def statvfs(self, _path: str) -> tuple[int, ...]:
        return (0,) * 10

    def ilistdir(self, *_any: Any) -> Any:
        return iter(())

    mount = umount = ilistdir
