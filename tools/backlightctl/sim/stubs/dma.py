"""rp2.DMA. Registers: RP2040 datasheet §2.5.7."""

from typing import Any, ClassVar

from backlightctl.sim.stubs.cpu import Handler, Irq
from backlightctl.sim.stubs.errors import os_error
from backlightctl.sim.stubs.hardware import Stub
from backlightctl.sim.stubs.memory import Memory
from backlightctl.sim.stubs.pio_engine import PioEngine
from backlightctl.sim.stubs.rp2_registers import DMA_BASE, DMA_CHANNEL_SIZE, DMA_CHANNELS

_CLOSED = 0xFF
_MULTI_CHAN_TRIGGER, _CHAN_ABORT = 0x430, 0x444

# Each register's offset, and that of its alias which also starts the channel.
_READ, _WRITE, _COUNT, _CTRL = (0x00, 0x3C), (0x04, 0x2C), (0x08, 0x1C), (0x10, 0x0C)

# The fields of CTRL: width, lowest bit on the RP2040, lowest bit on the RP2350.
_FIELDS = {
    "enable": (1, 0, 0),
    "high_pri": (1, 1, 1),
    "size": (2, 2, 2),
    "inc_read": (1, 4, 4),
    "inc_write": (1, 5, 6),
    "ring_size": (4, 6, 8),
    "ring_sel": (1, 10, 12),
    "chain_to": (4, 11, 13),
    "treq_sel": (6, 15, 17),
    "irq_quiet": (1, 21, 23),
    "bswap": (1, 22, 24),
    "sniff_en": (1, 23, 25),
    "busy": (1, 24, 26),
    "write_err": (1, 29, 29),
    "read_err": (1, 30, 30),
    "ahb_err": (1, 31, 31),
}
_READ_ONLY = ("busy", "ahb_err")
_DEFAULTS = dict(enable=1, size=2, inc_read=1, inc_write=1, treq_sel=0x3F, irq_quiet=1)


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
    _engine: ClassVar[PioEngine]

    read = _Register(_READ)
    write = _Register(_WRITE)
    count = _Register(_COUNT)
    ctrl = _Register(_CTRL)

    def __init__(self) -> None:
        self._cpu.step()
        free = set(range(DMA_CHANNELS)) - self._hw.dma_claimed
        if not free:
            raise os_error("EBUSY")
        self.channel = min(free)
        self._hw.dma_claimed.add(self.channel)
        self._base = DMA_BASE + DMA_CHANNEL_SIZE * self.channel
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
            register = _MULTI_CHAN_TRIGGER if value else _CHAN_ABORT
            self._engine.write_dma(register, 1 << self.channel, 0)
        return bool(self.unpack_ctrl(self._hw.bus.read(self._base + _CTRL[0]))["busy"])

    def pack_ctrl(self, *, default: int | None = None, **fields: int) -> int:
        if default is None:
            fields = _DEFAULTS | {"chain_to": self.channel & 0xF} | fields
        ctrl = default or 0
        for name, value in fields.items():
            if name not in _FIELDS:
                raise TypeError(f"no DMA control field {name}")
            mask, shift = self._field(name)
            if value & ~mask:
                raise ValueError("bad field value")
            if name not in _READ_ONLY:
                ctrl = ctrl & ~(mask << shift) | value << shift
        return ctrl

    @classmethod
    def unpack_ctrl(cls, ctrl: int, /) -> dict[str, int]:
        places = {name: cls._field(name) for name in _FIELDS}
        return {name: ctrl >> shift & mask for name, (mask, shift) in places.items()}

    def irq(self, handler: Handler | None = None, hard: bool = False) -> Irq | None:
        self._enter()
        dma, irq = self._engine.dma, None
        dma.on_interrupt.pop(self.channel, None)
        dma.int_raw &= ~(1 << self.channel)
        if handler is not None:
            irq = Irq(self._cpu, self, handler, hard)
            dma.on_interrupt[self.channel] = irq.fire
        self._hw.set_irq(("dma", self.channel), irq)
        return irq

    def close(self) -> None:
        if self.channel != _CLOSED:
            self.irq(None)
            self.ctrl = self.pack_ctrl(enable=0)
            self.active(False)
            self._hw.dma_claimed.remove(self.channel)
            self.channel = _CLOSED

    def __repr__(self) -> str:
        return f"DMA({self.channel})"

    @classmethod
    def _field(cls, name: str) -> tuple[int, int]:
        width, rp2040_shift, rp2350_shift = _FIELDS[name]
        return (1 << width) - 1, rp2350_shift if cls._hw.mcu.name == "rp2350" else rp2040_shift

    def _enter(self) -> None:
        self._cpu.step()
        if self.channel == _CLOSED:
            raise ValueError("channel closed")

    def _store(self, offset: int, value: Any) -> None:
        bus = self._hw.bus
        bus.write(self._base + offset, value if isinstance(value, int) else bus.address_of(value))
