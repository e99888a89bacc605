"""Where the simulated registers of an RP2 are, and how the RP2350's differ."""

from collections.abc import Callable
from functools import partial

from backlightctl.sim.pio.block import RXF, TXF
from backlightctl.sim.registers import apply_alias
from backlightctl.sim.stubs.errors import SimulatorError
from backlightctl.sim.stubs.limits import Mcu
from backlightctl.sim.stubs.memory import WORD, Bus
from backlightctl.sim.stubs.pads import Pad
from backlightctl.sim.stubs.pio_engine import PioEngine

_PIO_BASE, _PIO_SIZE = 0x5020_0000, 0x10_0000
_TIMERAWH, _TIMERAWL = 0x24, 0x28
_UARTIFLS = 0x34


def map_registers(
    bus: Bus, mcu: Mcu, engine: PioEngine, pads: dict[int, Pad], uptime_us: Callable[[], int]
) -> None:
    rp2350 = mcu.name == "rp2350"
    for block in engine.blocks:
        base = _PIO_BASE + _PIO_SIZE * block.index
        bus.map(base, block.read, block.write)
        for machine in block.machines:
            bus.writers[base + TXF + 4 * machine.index] = machine.put
            bus.readers[base + RXF + 4 * machine.index] = machine.get
    bank = _IoBank(pads, rp2350)
    bus.map(0x4002_8000 if rp2350 else 0x4001_4000, bank.read, bank.write)
    controls = _PadControls(pads)
    bus.map(0x4003_8000 if rp2350 else 0x4001_C000, controls.read, controls.write)
    bus.map(0x400B_0000 if rp2350 else 0x4005_4000, partial(_read_timer, uptime_us), _write_timer)
    if not rp2350:
        for base in (0x4003_4000, 0x4003_8000):
            bus.map(base, _read_uart, _write_uart)


def _read_uart(offset: int) -> int:
    raise SimulatorError(f"reading UART register {offset:#x} is not simulated")


def _write_uart(offset: int, _value: int, _alias: int) -> None:
    """The FIFO levels only change how often the CPU is interrupted, which takes no time here."""
    if offset != _UARTIFLS:
        raise SimulatorError(f"writing UART register {offset:#x} is not simulated")


def _read_timer(uptime_us: Callable[[], int], offset: int) -> int:
    if offset not in (_TIMERAWH, _TIMERAWL):
        raise SimulatorError(f"TIMER register {offset:#x} is not simulated")
    return uptime_us() >> (32 if offset == _TIMERAWH else 0) & WORD


def _write_timer(offset: int, _value: int, _alias: int) -> None:
    raise SimulatorError(f"writing TIMER register {offset:#x} is not simulated")


class _PadControls:
    """PADS_BANK0's GPIOn (RP2040 datasheet §2.19.6.3). Strength and slew move no edge."""

    def __init__(self, pads: dict[int, Pad]) -> None:
        self._pads = pads

    def read(self, offset: int) -> int:
        pad = self._pad(offset)
        pulls = (pad.pull == 1) << 3 | (pad.pull == 0) << 2
        return pad.input_enabled << 6 | pad.drive << 4 | pulls | pad.schmitt << 1 | pad.fast_slew

    def write(self, offset: int, value: int, alias: int) -> None:
        pad, value = self._pad(offset), apply_alias(self.read(offset), value, alias)
        if value >> 7:
            raise SimulatorError("a pad's output disable and isolation are not simulated")
        pad.drive, pad.schmitt, pad.fast_slew = value >> 4 & 3, bool(value & 2), bool(value & 1)
        pad.set_pull({8: 1, 4: 0}.get(value & 12))
        pad.input_enabled = bool(value & 0x40)
        pad.on_route(pad)

    def _pad(self, offset: int) -> Pad:
        if offset // 4 - 1 not in self._pads:
            raise SimulatorError(f"PADS_BANK0 register {offset:#x} is not simulated")
        return self._pads[offset // 4 - 1]


class _IoBank:
    """GPIOn_CTRL, and the INFROMPAD bit of GPIOn_STATUS (RP2040 datasheet §2.19.6.1)."""

    def __init__(self, pads: dict[int, Pad], rp2350: bool) -> None:
        self._pads = pads
        self._override_shifts = (12, 14, 16) if rp2350 else (8, 12, 16)

    def read(self, offset: int) -> int:
        pad = self._pad(offset)
        if not offset & 4:
            return (pad.net.level & pad.input_enabled) << 17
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
