"""An RP2040 on the bench's nets, and the loop that runs it."""

import operator
from collections.abc import Mapping
from typing import Any

from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.execute_batch import execute_batch
from rp2040py.peripherals import reset
from rp2040py.rp2040 import RP2040

from backlightctl.flash import uf2
from backlightctl.sim.emulator import system
from backlightctl.sim.emulator.clock import CYCLE_NS, EmulatorClock
from backlightctl.sim.emulator.dma import Dma
from backlightctl.sim.emulator.gpio import Gpio
from backlightctl.sim.emulator.peripheral import EmulatorError
from backlightctl.sim.emulator.pio import Pio
from backlightctl.sim.emulator.pwm import Pwm
from backlightctl.sim.emulator.spi import Spi
from backlightctl.sim.emulator.uart import Uart, UartPort
from backlightctl.sim.emulator.usb import Controller, UsbHost
from backlightctl.sim.wires import Net

_BUS_METHODS = [f"{verb}_uint{bits}" for verb in ("read", "write") for bits in (8, 16, 32)]
_IGNORE = operator.is_  # takes two arguments, and is far cheaper to call than a lambda


class _Logger:
    """Drops rp2040py's chatter, and raises where a real core would take a hard fault."""

    debug = info = staticmethod(_IGNORE)

    def __init__(self, mcu: RP2040) -> None:
        self._core = mcu.core

    def warning(self, component: str, message: str) -> None:
        if component in ("RP2040", "CortexM0Core"):
            self.error(component, message)

    def error(self, component: str, message: str) -> None:
        raise EmulatorError(f"{component}: {message} (PC {self._core.pc:#010x})")


class _Batch:
    """What rp2040py's loop needs of a simulator. It tests `stopped` at every instruction."""

    __slots__ = ("clock", "rp2040", "stopped")

    def __init__(self, mcu: RP2040) -> None:
        self.rp2040, self.clock, self.stopped = mcu, mcu.clock, False

    def stop(self) -> None:
        self.stopped = True


class Chip:
    """rp2040py's core, boot ROM and bus, with peripherals that keep exact time.

    The peripherals run from alarms, so the CPU never leaves rp2040py's compiled loop, which
    jumps from alarm to alarm while the core sleeps.
    """

    def __init__(self, clock: EmulatorClock, nets: Mapping[int, Net], image: uf2.Image) -> None:
        self.mcu = mcu = RP2040(clock.native)
        mcu.load_bootrom(BOOTROM_B1)
        flash = mcu.flash
        for block in image.blocks:
            offset = block.address - uf2.FLASH_START
            flash[offset : offset + len(block.data)] = block.data
        self.resets = 0  # by the watchdog, which `machine.reset()` uses too
        self._clock = clock
        self._batch = _Batch(mcu)
        self._deadline = clock.native.create_alarm(self._batch.stop)
        self._stalled_until_ns = self._busy_ns = 0
        self._reset_wanted = False
        self._replace_peripherals(nets)
        self._hook_core()
        mcu.leave_reset()

    @property
    def busy_ns(self) -> int:
        return self._busy_ns + self.mcu.core.cycles * CYCLE_NS

    def run_to(self, when_ns: int) -> None:
        """Run until `when_ns`, or to the end of the instruction that spans it."""
        clock, batch = self._clock, self._batch
        while (now := clock.now) < when_ns:
            if self._stalled_until_ns > now:
                stall_ns = min(self._stalled_until_ns, when_ns) - now
                self._busy_ns += stall_ns
                clock.native.tick(stall_ns)
            else:
                self._deadline.schedule(when_ns - now)
                batch.stopped = False
                while not batch.stopped:
                    execute_batch(batch, 1)  # type: ignore[arg-type]
                clock.lead.catch_up()
            if self._reset_wanted:
                self._reset()

    def _replace_peripherals(self, nets: Mapping[int, Net]) -> None:
        mcu: Any = self.mcu  # its attributes are typed as rp2040py's own classes
        self.gpio = gpio = Gpio(mcu, self._clock, nets)
        self.dma = mcu.dma = Dma(mcu)
        self.pio = [Pio(mcu, self._clock, gpio, index) for index in (0, 1)]
        mcu.pio = []  # the loop would step these after every instruction
        mcu.spi = [Spi(mcu, gpio, index) for index in (0, 1)]
        mcu.uart = [Uart(mcu, index) for index in (0, 1)]
        mcu.pwm = Pwm(mcu, gpio)
        mcu.sio = system.Sio(mcu, gpio)
        mcu.timer = system.Timer(mcu, "TIMER")
        mcu.clocks = system.Clocks(mcu, "CLOCKS")
        mcu.pads_bank0 = gpio.pads
        mcu.ssi = system.Flash(mcu, self._stall)
        mcu.usb_ctrl = Controller(mcu)
        blocks = {
            reset.RESET_IO_BANK0: gpio,
            reset.RESET_PADS_BANK0: gpio.pads,
            reset.RESET_PIO0: self.pio[0],
            reset.RESET_PIO1: self.pio[1],
            reset.RESET_PWM: mcu.pwm,
            reset.RESET_SPI0: mcu.spi[0],
            reset.RESET_SPI1: mcu.spi[1],
            reset.RESET_UART0: mcu.uart[0],
            reset.RESET_UART1: mcu.uart[1],
        }
        mcu.resets = system.Resets(mcu, {bit: block.reset for bit, block in blocks.items()})
        mcu.peripherals |= {  # by address / 4096
            0x18000: mcu.ssi,
            0x40008: mcu.clocks,
            0x4000C: mcu.resets,
            0x40014: gpio,
            0x4001C: gpio.pads,
            0x40028: system.SystemPll(),
            0x40034: mcu.uart[0],
            0x40038: mcu.uart[1],
            0x4003C: mcu.spi[0],
            0x40040: mcu.spi[1],
            0x40050: mcu.pwm,
            0x40054: mcu.timer,
            0x50000: mcu.dma,
            0x50110: mcu.usb_ctrl,
            0x50200: self.pio[0],
            0x50300: self.pio[1],
        }
        host = UsbHost(self._clock, mcu.usb_ctrl)
        self.usb, self.data = host.console, host.data
        self.uart = UartPort(self._clock, mcu.uart)

    def _hook_core(self) -> None:
        mcu: Any = self.mcu
        lead = self._clock.lead
        core = lead.core = mcu.core
        # The compiled core looks these up at every memory access, in case they were overridden.
        # Finding them ready-bound doubles its speed.
        for name in _BUS_METHODS:
            setattr(mcu, name, getattr(mcu, name))
        core.bl_taken = _IGNORE
        mcu.logger = logger = _Logger(mcu)
        mcu.on_break = lambda code: logger.error("CPU", "breakpoint, as after a panic")
        mcu.watchdog.on_watchdog_trigger = self._want_reset

        def set_interrupt(irq: int, level: bool) -> None:
            # MicroPython sets SEVONPEND: a newly pending interrupt ends a WFE even if masked.
            # Waking the core first also keeps rp2040py from taking a masked one.
            if level and not core.pending_interrupts >> irq & 1:
                if core.waiting:  # a state machine may be ahead, and the core wakes at its time
                    lead.horizon = -1
                    self._batch.stop()
                core.event_registered = not core.waiting
                core.waiting = False
            core.set_interrupt(irq, level)

        mcu.set_interrupt = set_interrupt

    def _stall(self, duration_ns: int) -> None:
        self._stalled_until_ns = self._clock.now + duration_ns
        self._batch.stop()

    def _want_reset(self) -> None:
        self._reset_wanted = True
        self._batch.stop()

    def _reset(self) -> None:
        mcu: Any = self.mcu
        self._busy_ns, self._stalled_until_ns, self._reset_wanted = self.busy_ns, 0, False
        self.resets += 1
        self.gpio.reset()
        mcu.watchdog.write_uint32(0, 0)  # stops it, and keeps the reason for the reset
        mcu.pio = self.pio
        mcu.enter_reset(from_watchdog=True)
        mcu.pio = []
        mcu.leave_reset()
