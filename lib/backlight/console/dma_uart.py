"""An RP2040's UART, read by DMA. MicroPython's own reading takes half the CPU at 3 Mbaud."""

from time import ticks_diff, ticks_us

from machine import mem32
from micropython import const
from rp2 import DMA
from uctypes import addressof

from backlight.console.links import Uart
from backlight.stream.thumb import copy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.stream.frames import Frames

_UART = const(0x40034000)  # its data register: RP2040 datasheet §4.2.8
_IMSC = const(0x38)
_RX_INTERRUPTS = const(0x50)
_RX_DREQ = const(21)

_RING_BITS = const(12)
_RING_BYTES = const(1 << _RING_BITS)
_TRANSFERS = const(0x3FFFFFFF)  # an hour's worth, and still a small integer
_GAP_US = const(300)  # after which a read stops following the bytes

_link: Any = None  # its ring must stay for as long as the channel runs


class DmaUart(Uart):
    """No interrupt tells of input, so the console has to look: often while it comes, else at each
    tick. Raises OSError if no channel is free."""

    patience_ms = 1

    def __init__(self, stream: Any, number: int) -> None:
        global _link
        super().__init__(stream, 512, _RING_BYTES, True)
        # DMA wraps only at a multiple of the size. Later the heap may have no such gap again.
        self._ring: bytearray = _link._ring if _link else bytearray(2 * _RING_BYTES)
        self._start = -addressof(self._ring) % _RING_BYTES
        self._address = _UART + 0x4000 * number
        if _link is not None:
            _link._dma.close()
        self._dma: Any = DMA()
        _link = self
        self._ctrl = self._dma.pack_ctrl(
            size=0,
            inc_read=False,
            ring_sel=True,
            ring_size=_RING_BITS,
            treq_sel=_RX_DREQ + 2 * number,
        )
        mem32[self._address + _IMSC] &= ~_RX_INTERRUPTS
        self._begin()

    def _begin(self) -> None:
        self._taken = 0
        start = addressof(self._ring) + self._start
        self._dma.config(
            read=self._address, write=start, count=_TRANSFERS, ctrl=self._ctrl, trigger=True
        )

    def waiting(self) -> int:
        count: int = self._dma.count
        return _TRANSFERS - count - self._taken

    def read(self, wanted: int, frames: Frames) -> int:
        count = self.waiting()
        if count >= _RING_BYTES - 512 or self.lost:  # or it could be overrun during the copy
            self.lost = False
            self._taken += count
            return -1
        if not count:
            if self._taken < _TRANSFERS:
                return 0
            self._begin()
            return -1
        self.behind = count >= 2 * frames.size if frames.size else count > 512
        wanted = wanted or frames.size or count
        return self._take(count, wanted if wanted < 512 else 512)

    def _take(self, count: int, wanted: int) -> int:
        if count < wanted:
            wanted = self._wait(count, wanted)
        copy(self.buffer, addressof(self._ring) + self._start, self._taken, wanted)
        self._taken += wanted
        return wanted

    def _wait(self, count: int, wanted: int) -> int:
        since = ticks_us()
        while count < wanted:
            if self.waiting() > count:
                count, since = self.waiting(), ticks_us()
            elif ticks_diff(ticks_us(), since) > _GAP_US and self.waiting() == count:
                return count
        return wanted
