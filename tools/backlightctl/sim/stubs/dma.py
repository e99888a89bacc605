"""rp2.DMA. Registers: RP2040 datasheet §2.5.7."""

from typing import Any, ClassVar

from backlightctl.sim.stubs.cpu import Handler, Irq
from backlightctl.sim.stubs.dma_engine import BASE, CHANNEL_SIZE, FIELDS, UNPACED, DmaEngine, field
from backlightctl.sim.stubs.errors import os_error
from backlightctl.sim.stubs.hardware import Stub
from backlightctl.sim.stubs.memory import Memory

_CLOSED = 0xFF

# Each register's offset, and that of its alias which also starts the channel.
_READ, _WRITE, _COUNT, _CTRL = (0x00, 0x3C), (0x04, 0x2C), (0x08, 0x1C), (0x10, 0x0C)

_READ_ONLY = ("busy", "ahb_err")
_DEFAULTS = dict(enable=1, size=2, inc_read=1, inc_write=1, treq_sel=UNPACED, irq_quiet=1)


class _Register:
    def __init__(self, offsets: tuple[int, int]) -> None:
        self._offset = offsets[0]

    def __get__(self, channel: "Dma", _owner: type) -> int:
        channel._enter()
        return channel._hw.bus.read(channel._base + self._offset)

    def __set__(self, channel: "Dma", value: Any) -> None:
        channel._enter()
        channel._store(self._offset, value)


class Dma(Stub):
    _engine: ClassVar[DmaEngine]

    read = _Register(_READ)
    write = _Register(_WRITE)
    count = _Register(_COUNT)
    ctrl = _Register(_CTRL)

    def __init__(self) -> None:
        self._cpu.step()
        free = set(range(len(self._engine.channels))) - self._hw.dma_claimed
        if not free:
            raise os_error("EBUSY")
        self.channel = min(free)
        self._hw.dma_claimed.add(self.channel)
        self._channel = self._engine.channels[self.channel]
        self._engine.add_short_cuts(self._channel)
        self._base = BASE + CHANNEL_SIZE * self.channel
        self.registers = Memory(self._hw.bus, self._cpu.step, 4, self._base, stride=4)

    def config(
        self,
        *,
        read: Any = None,
        write: Any = None,
        count: int | None = None,
        ctrl: int | None = None,
        trigger: bool = False,
    ) -> None:
        self._enter()
        settings = ((_READ, read), (_WRITE, write), (_COUNT, count), (_CTRL, ctrl))
        given = [setting for setting in settings if setting[1] is not None]
        for offsets, value in given:
            self._store(offsets[bool(trigger) and offsets == given[-1][0]], value)
        if trigger and not given:
            self.active(True)

    def active(self, value: object = None, /) -> bool:
        self._enter()
        if value is not None:
            (self._channel.start if value else self._channel.abort)()
        return self._channel.busy

    def pack_ctrl(self, *, default: int | None = None, **fields: int) -> int:
        if default is None:
            fields = _DEFAULTS | {"chain_to": self.channel & 0xF} | fields
        ctrl = default or 0
        for name, value in fields.items():
            if name not in FIELDS:
                raise TypeError(f"no DMA control field {name}")
            mask, shift = field(name, self._engine.rp2350)
            if value & ~mask:
                raise ValueError("bad field value")
            if name not in _READ_ONLY:
                ctrl = ctrl & ~(mask << shift) | value << shift
        return ctrl

    @classmethod
    def unpack_ctrl(cls, ctrl: int, /) -> dict[str, int]:
        places = {name: field(name, cls._engine.rp2350) for name in FIELDS}
        return {name: ctrl >> shift & mask for name, (mask, shift) in places.items()}

    def irq(self, handler: Handler | None = None, hard: bool = False) -> Irq | None:
        self._enter()
        irq = None if handler is None else Irq(self._cpu, self, handler, hard)
        self._channel.on_interrupt = None if irq is None else irq.fire
        self._hw.set_irq(("dma", self.channel), irq)
        return irq

    def close(self) -> None:
        if self.channel != _CLOSED:
            self.irq(None)
            self.config(read=0, write=0, count=0, ctrl=0)
            self.active(False)
            self._hw.dma_claimed.remove(self.channel)
            self.channel = _CLOSED

    def __repr__(self) -> str:
        return f"DMA({self.channel})"

    def _enter(self) -> None:
        self._cpu.step()
        if self.channel == _CLOSED:
            raise ValueError("channel closed")

    def _store(self, offset: int, value: Any) -> None:
        bus = self._hw.bus
        bus.write(self._base + offset, value if isinstance(value, int) else bus.address_of(value))
