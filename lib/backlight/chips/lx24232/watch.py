"""Reads the LX24232's reply to each frame (Table 4). Nothing here allocates while all is well."""

from micropython import const

from backlight import loader
from backlight.chips.lx24232.registers import (
    DUTY_STEP,
    FULL_SCALE,
    RESET_ON_DLY,
    TEMPERATURE,
    UNDER_VOLTAGE,
)
from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.chips.driver import Task
    from backlight.chips.lx24232 import Lx24232
    from backlight.chips.lx24232.regulator import Regulator
    from backlight.chips.lx24232.tracing import Tracer

# Bytes of a reply, in the order they come. Byte n has bits 447 - 8n down to 440 - 8n.
_MIN_CHANNEL = const(1)  # with ADC_MEAS_DONE
_MIN_VD = const(2)
_ERRORS = const(3)  # GLB_ERR, ADC_DATA1_ERR, ADC_DATA2_ERR
_CHANNEL2 = const(7)
_ON_DLY = const(8)  # and half of the next
_DONE = const(0x20)

# A chip's flags, above the two of GLB_ERR
_LOST = const(4)  # ADC_ON_DLY_R is not what we wrote
_DEAF = const(8)  # ADC_DATA2_CH_R is not what we asked for
_DOUBT = const(-1)

_POLL_MS = const(10)
_AGAIN_MS = const(1000)  # between writes of the settings, with no read-back


class Watch:
    """Looks at the reply to the frame before the last traffic."""

    def __init__(self, driver: Lx24232) -> None:
        self.driver = driver
        count, reply = driver.count, driver.port.reply
        self.rx = reply.rx
        # By chip, where its reply to the frame's last packet starts
        self.at = [reply.rx_at(driver.packets[-1]) + 56 * (count - 1 - n) for n in range(count)]
        self.flags = bytearray(count)
        self.known = bytearray(count)  # the flags that are no news
        self._doubt = False
        self._grace = 0
        self.tracer: Tracer | None = None
        self.regulator: Regulator | None = None
        if driver.supply:
            from backlight.chips.lx24232 import regulator

            self.regulator = regulator.Regulator(self, driver.supply)

    def run(self) -> Task:
        driver, regulator = self.driver, self.regulator
        self.reset()  # Ctrl-C may have cut the last run short
        yield driver.settings()
        while not driver.cfg["drive.read_back"]:
            yield _AGAIN_MS
            yield driver.copy_frame(driver.program, DUTY_STEP)
        for chip in range(driver.count):
            self.report(chip)
        while True:
            yield driver.port.nothing
            news, tracer = self.check(), self.tracer
            if news == _DOUBT:
                continue
            if news or (tracer and tracer.pending):
                if regulator:
                    self.reset()
                if news & UNDER_VOLTAGE and driver.cfg["drive.quick_search"]:
                    yield driver.settings(True)  # the chips search while the tracer loads
                yield from self.load().trace(news)
            elif regulator and regulator.poll():
                continue
            elif tracer and tracer.due() and not (regulator and regulator.busy):
                yield from tracer.retry()
            yield _POLL_MS

    def load(self) -> Tracer:
        """Return the tracer, which a sound panel can do without."""
        if self.tracer is None:
            with loader.borrowing:
                from backlight.chips.lx24232 import tracing
            self.tracer = tracing.Tracer(self)
        return self.tracer

    def reset(self) -> None:
        """End any measurement or search."""
        driver = self.driver
        # A channel that is neither all zeros nor all ones shows that MOSI gets through.
        self.aim(None, driver.plan.overrides.get("adc_data1_ch", TEMPERATURE), TEMPERATURE)
        if self.tracer:
            self.tracer.skip()
        if self.regulator:
            self.regulator.reset()
        driver.refresh()

    def aim(self, chip: int | None, first: int, second: int) -> None:
        """Choose the channels for ADC1 and ADC2, from the next refresh on."""
        self.driver.set_control(chip, "adc_data1_ch", first)
        self.driver.set_control(chip, "adc_data2_ch", second)
        self._grace = 3  # a frame may be on the wire, and a reply is for the packet before it

    def check(self) -> int:
        """Update `flags` and return those that are news, or -1 for a reply that is wrong.

        One such reply may be noise. The second in a row raises ChipError.
        """
        news = 0
        for chip in range(len(self.at)):
            news |= self._read(chip, self.rx, self.at[chip]) & ~self.known[chip]
        if self._grace:
            self._grace -= 1
            news &= ~_DEAF
        if self._doubt and news >= _LOST:
            raise self._blame(news & _LOST)
        self._doubt = news >= _LOST
        return _DOUBT if self._doubt else news

    def _read(self, chip: int, rx: bytearray, at: int) -> int:
        flags = rx[at + _ERRORS] >> 4 & 3
        if rx[at + _ON_DLY] << 4 | rx[at + _ON_DLY + 1] >> 4 != self.driver.plan.on_dly:
            flags = _LOST
        elif rx[at + _CHANNEL2] & 63 != self.driver.control[-8 * chip - 5]:
            flags |= _DEAF
        self.flags[chip] = flags
        return flags

    def _blame(self, lost: int) -> ChipError:
        chips = [chip for chip, flags in enumerate(self.flags) if flags & (lost or _DEAF)]
        if not lost:
            return ChipError("read_back", chips[0], "it does not take its packets; check its SDI")
        driver, chip = self.driver, chips[-1]  # a break hides the chips before it
        if driver.get(driver.port.reply, driver.packets[-1], chip, "adc_on_dly_r") == RESET_ON_DLY:
            return ChipError("chip_reset", chip, "the chip has lost its set-up")
        message = "the chain is broken at this chip; check its supply, its CLK and its SDO wire"
        return ChipError("chip_missing", chip, message)

    def searched(self) -> bool:
        """Whether every chip has ADC_MEAS_DONE."""
        done = _DONE
        for at in self.at:
            done &= self.rx[at + _MIN_CHANNEL]
        return done != 0

    def lowest(self, chip: int) -> int:
        """ADC_MIN_VD's code. It is full scale until a channel has been measured."""
        return self.rx[self.at[chip] + _MIN_VD] & FULL_SCALE

    def report(self, chip: int) -> None:
        driver = self.driver
        faults = self.tracer.faults(chip) if self.tracer else []
        if chip == 0 and driver.supply and driver.supply.failed:
            faults.append(("supply", None))
        driver.report(chip, faults)
