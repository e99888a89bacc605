"""Where the simulated registers of an RP2 are, and how the RP2350's differ."""

from collections.abc import Callable
from functools import partial

from backlightctl.sim.stubs.errors import SimulatorError
from backlightctl.sim.stubs.limits import Mcu
from backlightctl.sim.stubs.memory import WORD, Bus, apply_alias
from backlightctl.sim.stubs.pads import Pad
from backlightctl.sim.stubs.pio_engine import PioEngine

DMA_BASE = 0x5000_0000
PIO_BASES = (0x5020_0000, 0x5030_0000)
DMA_CHANNELS = 12
DMA_CHANNEL_SIZE = 0x40

_DMA_CTRL_ALIASES = (0x0C, 0x10, 0x20, 0x30)
_RP2350_DMA_OFFSETS = {0x450: 0x430, 0x464: 0x444}  # MULTI_CHAN_TRIGGER, CHAN_ABORT
_TIMERAWH, _TIMERAWL = 0x24, 0x28


def map_registers(
    bus: Bus, mcu: Mcu, engine: PioEngine, pads: dict[int, Pad], uptime_us: Callable[[], int]
) -> None:
    rp2350 = mcu.name == "rp2350"
    for base, block in zip(PIO_BASES, engine.blocks, strict=True):
        bus.map(base, partial(engine.read_pio, block), partial(engine.write_pio, block))
    if rp2350:
        bus.map(DMA_BASE, partial(_read_rp2350_dma, engine), partial(_write_rp2350_dma, engine))
    else:
        bus.map(DMA_BASE, engine.dma.read_uint32, engine.write_dma)
    bank = _IoBank(pads, rp2350)
    bus.map(0x4002_8000 if rp2350 else 0x4001_4000, bank.read, bank.write)
    bus.map(0x400B_0000 if rp2350 else 0x4005_4000, partial(_read_timer, uptime_us), _write_timer)


def _is_dma_ctrl(offset: int) -> bool:
    return offset < 0x400 and offset % DMA_CHANNEL_SIZE in _DMA_CTRL_ALIASES


def _rp2040_dma_offset(offset: int) -> int:
    if 0x420 <= offset < 0x800 and offset not in _RP2350_DMA_OFFSETS:
        raise SimulatorError(f"the RP2350's DMA register {offset:#x} is not simulated")
    return _RP2350_DMA_OFFSETS.get(offset, offset)


# The RP2350's CTRL has two more bits, 5 and 7, which move the fields above them.
def _read_rp2350_dma(engine: PioEngine, offset: int) -> int:
    value = engine.dma.read_uint32(_rp2040_dma_offset(offset))
    if _is_dma_ctrl(offset):
        return value & 0x1F | (value & 0x20) << 1 | (value & 0x1FF_FFC0) << 2
    return value


def _write_rp2350_dma(engine: PioEngine, offset: int, value: int, alias: int) -> None:
    if _is_dma_ctrl(offset):
        if value & 0xA0:
            raise SimulatorError("DMA with falling addresses is not simulated: use pack_ctrl")
        value = value & 0x1F | value >> 1 & 0x20 | value >> 2 & 0x1FF_FFC0
    engine.write_dma(_rp2040_dma_offset(offset), value, alias)


def _read_timer(uptime_us: Callable[[], int], offset: int) -> int:
    if offset not in (_TIMERAWH, _TIMERAWL):
        raise SimulatorError(f"TIMER register {offset:#x} is not simulated")
    return uptime_us() >> (32 if offset == _TIMERAWH else 0) & WORD


def _write_timer(offset: int, _value: int, _alias: int) -> None:
    raise SimulatorError(f"writing TIMER register {offset:#x} is not simulated")


class _IoBank:
    """GPIOn_CTRL, and the INFROMPAD bit of GPIOn_STATUS (RP2040 datasheet §2.19.6.1)."""

    def __init__(self, pads: dict[int, Pad], rp2350: bool) -> None:
        self._pads = pads
        self._override_shifts = (12, 14, 16) if rp2350 else (8, 12, 16)

    def read(self, offset: int) -> int:
        pad = self._pad(offset)
        if not offset & 4:
            return pad.net.level << 17
        overrides = (pad.out_override, pad.enable_override, pad.in_override)
        fields = zip(overrides, self._override_shifts, strict=True)
        return pad.function | sum(value << shift for value, shift in fields)

    def write(self, offset: int, value: int, alias: int) -> None:
        value = apply_alias(self.read(offset), value, alias)
        if offset & 4:
            overrides = (value >> shift & 3 for shift in self._override_shifts)
            self._pad(offset).select(value & 0x1F, *overrides)

    def _pad(self, offset: int) -> Pad:
        if offset >> 3 not in self._pads:
            raise SimulatorError(f"IO_BANK0 register {offset:#x} is not simulated")
        return self._pads[offset >> 3]
