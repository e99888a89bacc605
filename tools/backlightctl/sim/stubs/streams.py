"""io.IOBase and the select module."""

import operator
from collections.abc import Iterator
from typing import Any

from backlightctl.sim.stubs.clock import NEVER
from backlightctl.sim.stubs.errors import os_error
from backlightctl.sim.stubs.hardware import Stub

POLLIN, POLLOUT, POLLERR, POLLHUP = 1, 4, 8, 16
IOCTL_POLL = 3


class IOBase:
    """A stream. It answers a poll through `ioctl(IOCTL_POLL, flags)`."""


def as_bytes(data: Any, *part: int) -> bytes:
    """What a stream's `write` was given: `(data)`, `(data, count)` or `(data, start, count)`."""
    whole = data.encode() if isinstance(data, str) else memoryview(data).tobytes()
    if len(part) > 2:
        raise TypeError("function expected at most 4 arguments")
    return whole[part[0] * (len(part) - 1) :][: part[-1]] if part else whole


def require_stream(stream: object) -> None:
    if not isinstance(stream, IOBase):
        raise OSError("stream operation not supported")


class Poll(Stub):
    def __init__(self) -> None:
        self._masks: dict[Any, int] = {}

    def register(self, stream: Any, mask: int = POLLIN | POLLOUT, /) -> None:
        require_stream(stream)
        self._masks[stream] = mask

    def unregister(self, stream: Any, /) -> None:
        self._masks.pop(stream, None)

    def modify(self, stream: Any, mask: int, /) -> None:
        if stream not in self._masks:
            raise os_error("ENOENT")
        self._masks[stream] = mask

    def poll(self, timeout_ms: int | None = -1, /) -> list[tuple[Any, int]]:
        self._cpu.step()
        found: list[tuple[Any, int]] = []

        def look() -> bool:
            for stream, mask in self._masks.items():
                if events := stream.ioctl(IOCTL_POLL, mask):
                    found.append((stream, events))
            return bool(found)

        if timeout_ms is None or timeout_ms < 0:
            self._cpu.wait(NEVER, look)
        else:
            self._cpu.wait(self._hw.clock.now + operator.index(timeout_ms) * 1_000_000, look)
        return found

    def ipoll(self, timeout_ms: int | None = -1, flags: int = 0, /) -> Iterator[tuple[Any, int]]:
        found = self.poll(timeout_ms)
        if flags & 1:  # one-shot
            self._masks.update((stream, 0) for stream, _ in found)
        return iter(found)
