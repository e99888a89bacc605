"""rp2040py's DMA, with transfers that take time (RP2040 datasheet §2.5)."""

from rp2040py.peripherals.dma import (
    BUSY,
    CHAN_ABORT,
    EN,
    IRQ_QUIET,
    RPDMA,
    TREQ,
    RPDMAChannel,
)
from rp2040py.rp2040 import RP2040

from backlightctl.sim.emulator.clock import CYCLE_NS
from backlightctl.sim.emulator.peripheral import EmulatorError

# From a trigger or a request to the first write. An estimate: the datasheet gives no figure.
LATENCY_NS = 4 * CYCLE_NS


class Channel(RPDMAChannel):
    """Moves one word a clock. Channels do not compete for the bus."""

    _streaming = False

    @property
    def busy(self) -> bool:
        return bool(self._ctrl & BUSY)

    def start(self) -> None:
        if self._ctrl & (EN | BUSY) == EN and not self._trans_count_reload:
            # Nothing to move: the channel is done at once.
            if not self._ctrl & IRQ_QUIET:
                self.dma.int_raw |= 1 << self.index
                self.dma.check_interrupts()
            if self._chain_to != self.index:
                self.dma.channels[self._chain_to].start()
        else:
            super().start()

    def schedule_transfer(self) -> None:
        request = self._treq_value
        if request == TREQ.PERMANENT or self.dma.dreq.get(request):
            self.transfer_alarm.schedule(CYCLE_NS if self._streaming else LATENCY_NS)
        elif request >= TREQ.TIMER0:
            raise EmulatorError("DMA pacing timers are not modelled")

    def transfer(self) -> None:
        # The request may have gone since this was scheduled.
        if self._ctrl & BUSY and (
            self._treq_value == TREQ.PERMANENT or self.dma.dreq.get(self._treq_value)
        ):
            self._streaming = True
            super().transfer()
            self._streaming = False

    def reset(self) -> None:
        self.abort()
        super().reset()


class Dma(RPDMA):
    def __init__(self, mcu: RP2040) -> None:
        super().__init__(mcu, "DMA")
        self._channels = [Channel(self, mcu, index) for index in range(12)]
        self.channels = list(self._channels)

    def busy(self) -> list[int]:
        return [channel.index for channel in self._channels if channel.busy]

    def set_dreq(self, dreq_channel: int) -> None:
        if not self.dreq.get(dreq_channel):
            self.dreq[dreq_channel] = True
            for channel in self._channels:
                if channel._treq_value == dreq_channel and channel.active:
                    channel.schedule_transfer()

    def read_uint32(self, offset: int) -> int:
        return 0 if offset == CHAN_ABORT else super().read_uint32(offset)
