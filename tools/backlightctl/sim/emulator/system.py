"""Small corrections to rp2040py's SIO, timer, clocks, resets and flash."""

from collections.abc import Callable, Mapping

from rp2040py import sio
from rp2040py.peripherals import clocks, reset, ssi, timer
from rp2040py.rp2040 import RP2040

from backlightctl.sim.emulator.clock import SYSTEM_HZ
from backlightctl.sim.emulator.gpio import SIO, Gpio
from backlightctl.sim.emulator.peripheral import EmulatorError, Peripheral

# Typical times of the Pico's W25Q16JV.
FLASH_BUSY_NS = {
    ssi.CMD_PAGE_PROGRAM: 400_000,
    ssi.CMD_SECTOR_ERASE: 45_000_000,
    ssi.CMD_BLOCK_ERASE: 150_000_000,
}

_CRYSTAL_HZ = 12_000_000
_USB_PLL_HZ = 48_000_000


class Sio(sio.RPSIO):
    """Uses our pins, and takes short cuts to the registers that MicroPython uses most."""

    def __init__(self, mcu: RP2040, gpio: Gpio) -> None:
        super().__init__(mcu)
        self._gpio = gpio

    def reset(self) -> None:
        super().reset()
        self._gpio.drive(SIO, 0, 0)

    def update_hardware_divider(self, signed: bool) -> None:
        # rp2040py counts the divider's cycles twice, which would inflate the CPU load.
        cycles = self.rp2040.core.cycles
        super().update_hardware_divider(signed)
        self.rp2040.core.cycles = cycles

    def read_uint32(self, offset: int) -> int | float:
        if offset == sio.CPUID:
            return 0
        if offset == sio.GPIO_IN:
            return self._gpio.inputs
        return super().read_uint32(offset)

    def write_uint32(self, offset: int, value: int) -> None:
        super().write_uint32(offset, value)
        if offset <= sio.GPIO_OE_XOR:
            self._gpio.drive(SIO, self.gpio_value, self.gpio_output_enable)


class Timer(timer.RPTimer):
    """Alarms fire as the count reaches them; rp2040py's come up to a microsecond early."""

    def read_uint32(self, offset: int) -> int:
        if offset == timer.TIMERAWL:
            return int(self.clock.nanos - self._epoch_nanos) // 1000 & 0xFFFF_FFFF
        if offset == timer.TIMERAWH:
            return int(self.clock.nanos - self._epoch_nanos) // 1000 >> 32
        return super().read_uint32(offset)

    def write_uint32(self, offset: int, value: int) -> None:
        super().write_uint32(offset, value)
        if offset in timer.ALARM_REGS:
            count, past_ns = divmod(int(self.clock.nanos - self._epoch_nanos), 1000)
            delay_ns = (value - count & 0xFFFF_FFFF) * 1000 - past_ns
            self.alarms[timer.ALARM_REGS.index(offset)].clock_alarm.schedule(max(0, delay_ns))


class Clocks(clocks.RPClocks):
    """Follows the source of the clock that SPI and UART divide."""

    def write_uint32(self, offset: int, value: int) -> None:
        super().write_uint32(offset, value)
        if offset == clocks.CLK_PERI_CTRL:
            source = value >> 5 & 7
            self.rp2040.clk_peri = {2: _USB_PLL_HZ, 4: _CRYSTAL_HZ}.get(source, SYSTEM_HZ)


class SystemPll(Peripheral):
    """Always locked. Refuses a rate that would make every emulated time wrong."""

    _CS, _FBDIV, _PRIM = 0, 8, 12

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._registers: dict[int, int] = {}

    def read_uint32(self, offset: int) -> int:
        return self._registers.get(offset, 0) | (offset == self._CS) << 31

    def write_uint32(self, offset: int, value: int) -> None:
        self._registers[offset] = value
        if offset == self._PRIM:
            divisor = (self._registers[self._CS] & 63) * (value >> 16 & 7) * (value >> 12 & 7)
            hz = _CRYSTAL_HZ * self._registers[self._FBDIV] // divisor
            if hz != SYSTEM_HZ:
                raise EmulatorError(f"the emulator runs at {SYSTEM_HZ} Hz only, not at {hz} Hz")


class Resets(reset.RPReset):
    """Really resets the blocks, as `SPI()` and `UART()` expect."""

    def __init__(self, mcu: RP2040, blocks: Mapping[int, Callable[[], None]]) -> None:
        super().__init__(mcu, "RESETS")
        self._blocks = blocks

    def write_uint32(self, offset: int, value: int) -> None:
        if offset == reset.RESET:
            for bit, reset_block in self._blocks.items():
                if value & ~self._reset & bit:
                    reset_block()
        super().write_uint32(offset, value)


class Flash(ssi.RPSSI):
    """Holds the CPU while the flash is busy, in place of the boot ROM's polling."""

    def __init__(self, mcu: RP2040, stall: Callable[[int], None]) -> None:
        super().__init__(mcu, "SSI")
        self._stall = stall

    def _apply_command(self) -> None:
        if self._write_enabled and self._tx_buffer and self._tx_buffer[0] in FLASH_BUSY_NS:
            self._stall(FLASH_BUSY_NS[self._tx_buffer[0]])
        super()._apply_command()
