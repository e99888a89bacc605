"""Writes and starts the DMA script that sends frames with no help from the CPU.

A loader channel feeds four-word blocks to a worker channel. Each block is one copy; a copy
into the loader's own read address is a jump. A third channel stores what the bus reads, and
lets the script go on when the last bit is in.
"""

from array import array

from micropython import const
from rp2 import DMA
from uctypes import addressof

from backlight.errors import Error
from backlight.ports.machines import pio_address

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.ports.rp2 import Rp2Port

# The DMA script's blocks
WAIT = const(0)
FRAME = const(2)
SEND_FRAME = const(4)
GAP = const(5)
TRAFFIC = const(6)
SEND_TRAFFIC = const(9)
BLOCKS = const(12)

# and its variables
COUNT = const(0)  # of frames, downwards
AFTER_WAIT = const(1)
AFTER_FRAME = const(2)
FRONT = const(3)
START = const(4)
DONE = const(5)  # 0 while traffic is waiting
_FRAME_RX = const(6)  # address and words
TRAFFIC_RX = const(8)
VARIABLES = const(10)

_DMA_BASE, _CHANNEL_STRIDE = 0x50000000, 0x40
_AL1_WRITE_ADDR = 0x18  # followed by the count, which triggers
_TXF, _RXF = 0x10, 0x20


def start(port: Rp2Port, timer: int, bus: int) -> None:
    """Join the state machines that have these numbers."""
    try:
        for _ in range(3):
            port.channels.append(DMA())
    except OSError:
        raise Error(
            "port", 'the pio port needs 3 free DMA channels; close one, or set port = "spi"'
        )
    loader, worker, reader = port.channels
    (beat, beat_dreq), (tx, tx_dreq), (rx, rx_dreq) = (
        _fifo(timer, _RXF),
        _fifo(bus, _TXF),
        _fifo(bus, _RXF),
    )
    jump = _DMA_BASE + _CHANNEL_STRIDE * loader.channel
    arm = _DMA_BASE + _CHANNEL_STRIDE * reader.channel + _AL1_WRITE_ADDR
    variables, first = port.variables, addressof(port.blocks)
    kept, scratch = port.reply.rx, port.scratch

    def var(index: int) -> int:
        return addressof(variables) + 4 * index

    plain = worker.pack_ctrl(chain_to=loader.channel, high_pri=True)
    # Half of the timer's word, which so is a small integer and needs no heap.
    paced = worker.pack_ctrl(chain_to=loader.channel, high_pri=True, treq_sel=beat_dreq, size=1)
    loud = worker.pack_ctrl(chain_to=loader.channel, irq_quiet=False)
    send = worker.pack_ctrl(inc_write=False, treq_sel=tx_dreq, bswap=True, high_pri=True)
    blocks = (
        (beat, var(COUNT), 1, paced),  # WAIT
        (var(AFTER_WAIT), jump, 1, plain),
        (var(FRONT), first + 16 * SEND_FRAME, 1, plain),  # FRAME
        (var(_FRAME_RX), arm, 2, plain),
        (0, tx, len(port.front.tx) // 4, send),  # SEND_FRAME
        (var(AFTER_FRAME), jump, 1, plain),  # GAP
        (var(START), var(AFTER_FRAME), 1, plain),  # TRAFFIC, which runs only once
        (addressof(scratch), addressof(kept), len(kept) // 4, plain),
        (var(TRAFFIC_RX), arm, 2, plain),
        (0, tx, 0, send),  # SEND_TRAFFIC
        (var(START), var(DONE), 1, loud),
        (var(START), jump, 1, plain),
    )
    port.blocks[:] = array("I", [word for block in blocks for word in block])
    variables[START] = variables[AFTER_FRAME] = variables[DONE] = first
    variables[_FRAME_RX] = addressof(scratch)
    variables[_FRAME_RX + 1] = len(scratch) // 4
    port.publish(port.front)
    port.stream(False)

    worker.irq(handler=port.done)
    ctrl = reader.pack_ctrl(inc_read=False, treq_sel=rx_dreq, bswap=True, chain_to=loader.channel)
    reader.config(read=rx, ctrl=ctrl)
    loader.config(
        read=first,
        write=_DMA_BASE + _CHANNEL_STRIDE * worker.channel,
        count=4,
        ctrl=loader.pack_ctrl(ring_sel=True, ring_size=4, high_pri=True),
        trigger=True,
    )


def _fifo(number: int, offset: int) -> tuple[int, int]:
    """A FIFO's address and DREQ. PIO0's and PIO1's are the same on the RP2040 and RP2350."""
    dreq = 8 * (number >> 2) + (number & 3) + (4 if offset == _RXF else 0)
    return pio_address(number) + offset + 4 * (number & 3), dreq
