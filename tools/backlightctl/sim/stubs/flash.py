"""The flash file system, with littlefs's promises: content lands on close, rename is atomic."""

import io
import posixpath
from typing import Any

from backlightctl.sim.stubs.errors import PowerCut, os_error
from backlightctl.sim.stubs.hardware import Hardware
from backlightctl.sim.stubs.streams import IOBase, as_bytes

_COMMIT_NS = 1_000_000  # programming a directory entry, which needs no erase
_DIRECTORY, _FILE = 0x4000, 0x8000


def normal(path: str) -> str:
    """A key of `Flash.files`: no leading slash, and "" for the root."""
    return posixpath.normpath("/" + path.lstrip("/"))[1:]


class Flash:
    """What outlives a power cut."""

    def __init__(self, files: dict[str, bytes]) -> None:
        self.files = {normal(path): content for path, content in files.items()}
        self.directories = {""}
        self.operations = 0  # each open for writing, write, close, rename, remove and mkdir
        self.cut_at: int | None = None  # power fails just before this one

    def is_directory(self, path: str) -> bool:
        return path in self.directories or any(each.startswith(path + "/") for each in self.files)


class FileSystem:
    """`open`, and the file functions of `os`."""

    def __init__(self, flash: Flash, hardware: Hardware) -> None:
        self._flash = flash
        self._cpu = hardware.cpu
        self._erase_ns = hardware.mcu.flash_erase_ms * 1_000_000

    def open(self, path: str, mode: str = "r", encoding: str | None = None) -> "File":
        self._cpu.step()
        path, files = normal(path), self._flash.files
        if self._flash.is_directory(path):
            raise os_error("EISDIR")
        if "r" in mode:
            self.stat(path)
        else:
            self._require_parent(path)
            if "x" in mode and path in files:
                raise os_error("EEXIST")
            self.operate(0 if path in files else _COMMIT_NS)
            files.setdefault(path, b"")  # a new file exists, empty, from now
        return File(self, path, mode, b"" if "w" in mode else files[path])

    def commit(self, path: str, content: bytes) -> None:
        self.operate(self._erase_ns)
        self._flash.files[path] = content

    def rename(self, old: str, new: str, /) -> None:
        old, new = self._file(old), normal(new)
        self._require_parent(new)
        self.operate(_COMMIT_NS)
        self._flash.files[new] = self._flash.files.pop(old)

    def remove(self, path: str, /) -> None:
        path = self._file(path)
        self.operate(_COMMIT_NS)
        del self._flash.files[path]

    def mkdir(self, path: str, /) -> None:
        path = normal(path)
        if path in self._flash.files or self._flash.is_directory(path):
            raise os_error("EEXIST")
        self._require_parent(path)
        self.operate(_COMMIT_NS)
        self._flash.directories.add(path)

    def stat(self, path: str, /) -> tuple[int, ...]:
        if self._flash.is_directory(normal(path)):
            return (_DIRECTORY, *[0] * 9)
        return (_FILE, 0, 0, 0, 0, 0, len(self._flash.files[self._file(path)]), 0, 0, 0)

    def listdir(self, path: str = "", /) -> list[str]:
        flash, path = self._flash, normal(path)
        if not flash.is_directory(path):
            raise os_error("ENOENT")
        prefix = path and path + "/"
        inside = (each for each in (*flash.files, *flash.directories) if each.startswith(prefix))
        return sorted({each[len(prefix) :].partition("/")[0] for each in inside} - {""})

    def operate(self, duration_ns: int) -> None:
        """Count an operation that changes flash, and spend its time with interrupts off."""
        self._cpu.check_alive()
        self._flash.operations += 1
        if self._flash.operations == self._flash.cut_at:
            self._cpu.halt(PowerCut("power"))
        self._cpu.stall(duration_ns, interrupts=False)

    def _file(self, path: str) -> str:
        if normal(path) not in self._flash.files:
            raise os_error("ENOENT")
        return normal(path)

    def _require_parent(self, path: str) -> None:
        if not self._flash.is_directory(posixpath.dirname(path)):
            raise os_error("ENOENT")


class File(IOBase):
    def __init__(self, system: FileSystem, path: str, mode: str, content: bytes) -> None:
        self._system = system
        self._path = path
        self._binary = "b" in mode
        self._writable = "r" not in mode or "+" in mode
        self._changed = "w" in mode
        self._content = io.BytesIO(content)
        self._content.seek(0, io.SEEK_END if "a" in mode else io.SEEK_SET)
        self.seek, self.tell = self._content.seek, self._content.tell
        self.readinto = self._content.readinto

    def read(self, count: int = -1, /) -> str | bytes:
        return self._decoded(self._content.read(count))

    def readline(self) -> str | bytes:
        return self._decoded(self._content.readline())

    def write(self, data: Any, /, *part: int) -> int:
        if not self._writable:
            raise os_error("EBADF")
        self._system.operate(0)
        self._changed = True
        return self._content.write(as_bytes(data, *part))

    def flush(self) -> None:
        if self._changed:
            self._changed = False
            self._system.commit(self._path, self._content.getvalue())

    def close(self) -> None:
        self.flush()
        self._content.close()

    def __iter__(self) -> Any:
        return map(self._decoded, self._content)

    def __enter__(self) -> "File":
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _decoded(self, data: bytes) -> str | bytes:
        return data if self._binary else data.decode()
