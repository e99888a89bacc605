"""The DMA script that sends frames with no help from the CPU.

A loader channel feeds four-word blocks to a worker channel. Each block is one copy; a copy
into the loader's own read address is a jump. A third channel stores what the bus reads, and
lets the script go on when the last bit is in.
"""

from array import array

import micropython
from micropython import const
from rp2 import DMA
from uctypes import addressof

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from viper import ptr16

    from backlight.bus import Program

    Fifo = tuple[int, int]  # address, DREQ

_DMA_BASE = 0x50000000
_AL1_WRITE_ADDR = const(0x18)  # followed by the count, which triggers

# Blocks
_WAIT = const(0)
_FRAME = const(2)
_SEND_FRAME = const(4)
_GAP = const(5)
_TRAFFIC = const(6)
_SEND_TRAFFIC = const(9)
_BLOCKS = const(12)

# Variables
_COUNT = const(0)
_AFTER_WAIT = const(1)
_AFTER_FRAME = const(2)
_FRONT = const(3)
_START = const(4)
_DONE = const(5)  # 0 while traffic is waiting
_FRAME_RX = const(6)  # address and words
_TRAFFIC_RX = const(8)


class Script:
    def __init__(self) -> None:
        self._channels: list[DMA] = []
        self._blocks = array("I", bytes(16 * _BLOCKS))
        self._variables = array("I", bytes(40))
        self._start = addressof(self._blocks)
        self._variables[_DONE] = 1

    def start(
        self, timer: Fifo, tx: Fifo, rx: Fifo, frames: list[Program], on_done: Callable[[Any], None]
    ) -> None:
        for _ in range(3):
            self._channels.append(DMA())
        loader, worker, reader = self._channels
        jump = _DMA_BASE + 0x40 * loader.channel
        arm = _DMA_BASE + 0x40 * reader.channel + _AL1_WRITE_ADDR
        base = addressof(self._variables)
        kept, scratch = frames[0].rx, frames[1].rx

        def var(index: int) -> int:
            return base + 4 * index

        plain = worker.pack_ctrl(chain_to=loader.channel, high_pri=True)
        paced = worker.pack_ctrl(chain_to=loader.channel, high_pri=True, treq_sel=timer[1])
        loud = worker.pack_ctrl(chain_to=loader.channel, irq_quiet=False)
        send = worker.pack_ctrl(inc_write=False, treq_sel=tx[1], bswap=True, high_pri=True)
        blocks = (
            (timer[0], var(_COUNT), 1, paced),  # _WAIT
            (var(_AFTER_WAIT), jump, 1, plain),
            (var(_FRONT), self._start + 16 * _SEND_FRAME, 1, plain),  # _FRAME
            (var(_FRAME_RX), arm, 2, plain),
            (0, tx[0], len(frames[0].tx) // 4, send),  # _SEND_FRAME
            (var(_AFTER_FRAME), jump, 1, plain),  # _GAP
            (var(_START), var(_AFTER_FRAME), 1, plain),  # _TRAFFIC, which runs only once
            (addressof(scratch), addressof(kept), len(kept) // 4, plain),
            (var(_TRAFFIC_RX), arm, 2, plain),
            (0, tx[0], 0, send),  # _SEND_TRAFFIC
            (var(_START), var(_DONE), 1, loud),
            (var(_START), jump, 1, plain),
        )
        self._blocks[:] = array("I", [word for block in blocks for word in block])
        self._variables[_START] = self._variables[_AFTER_FRAME] = self._start
        self._variables[_FRAME_RX] = addressof(scratch)
        self._variables[_FRAME_RX + 1] = len(scratch) // 4
        self.stream(False)

        worker.irq(handler=on_done)
        ctrl = reader.pack_ctrl(inc_read=False, treq_sel=rx[1], bswap=True, chain_to=loader.channel)
        reader.config(read=rx[0], ctrl=ctrl)
        ctrl = loader.pack_ctrl(ring_sel=True, ring_size=4, high_pri=True)
        loader.config(
            read=self._start,
            write=_DMA_BASE + 0x40 * worker.channel,
            count=4,
            ctrl=ctrl,
            trigger=True,
        )

    def stream(self, on: bool) -> None:
        self._variables[_AFTER_WAIT] = self._start + 16 * (_FRAME if on else _GAP)

    def publish(self, address: int) -> None:
        self._variables[_FRONT] = address

    def sending(self) -> int:
        """The address of the frame that is on the wire, or was last."""
        return self._blocks[4 * _SEND_FRAME]

    def submit(self, program: Program) -> None:
        variables = self._variables
        self._blocks[4 * _SEND_TRAFFIC] = program.prepared
        self._blocks[4 * _SEND_TRAFFIC + 2] = len(program.tx) >> 2
        variables[_TRAFFIC_RX] = addressof(program.rx)
        variables[_TRAFFIC_RX + 1] = len(program.rx) >> 2
        variables[_DONE] = 0
        variables[_AFTER_FRAME] = self._start + 16 * _TRAFFIC

    def finished(self) -> bool:
        return self._variables[_DONE] != 0

    def idle(self) -> bool:
        """Whether it waits for the timer, with nothing on the wire."""
        return not self._channels or self._channels[0].read == self._start + 16 * (_WAIT + 1)

    def count(self) -> int:
        """The low half of the timer's last word, which is always a small integer."""
        return _low_half(self._variables)

    def close(self) -> None:
        for channel in self._channels:  # the loader first, so that nothing restarts the others
            channel.close()
        self._channels = []


@micropython.viper
def _low_half(variables: ptr16) -> int:
    return variables[2 * _COUNT]
