"""The LX24232's reply to each frame (Table 4): its flags, ADC1 and ADC2, and the search for
the lowest drain that the supply loop needs. Nothing here allocates, but for `readings`."""

from time import ticks_add, ticks_diff, ticks_ms

import micropython
from micropython import const

from backlight.chips.lx24232.registers import RESET_ON_DLY, TEMPERATURE
from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8

    from backlight.chips.lx24232 import Lx24232
    from backlight.chips.supply import Supply

    Readings = dict[int, tuple[int, int]]  # by channel: (code, ADC_DATAn_ERR)

# Bytes of a reply, in the order they come. Byte n has bits 447 - 8n down to 440 - 8n.
_MIN_CHANNEL = const(1)  # with ADC_MEAS_DONE
_MIN_VD = const(2)
_ERRORS = const(3)  # GLB_ERR, ADC_DATA1_ERR, ADC_DATA2_ERR
_DATA1 = const(4)  # ADC2's byte follows ADC1's
_CHANNEL1 = const(6)
_ON_DLY = const(8)  # and half of the next
_BYTES = const(56)
_DONE = const(0x20)
_VALID = const(0x80)
_FULL_SCALE = const(0x7F)

# A chip's flags. The first two are GLB_ERR's and ADC_DATAn_ERR's.
UNDER_VOLTAGE = const(1)
STRESS = const(2)  # over-voltage or over-temperature
_LOST = const(4)  # ADC_ON_DLY_R is not what we wrote
_DEAF = const(8)  # ADC_DATA2_CH_R is not what we asked for
DOUBT = const(-1)

_REST_MS = const(100)  # between searches, while the supply needs no change
_GIVE_UP_MS = const(1000)
_RESTING = const(0)
_SEARCHING = const(1)
_ASKING = const(3)  # counts down to _SEARCHING


class Adc:
    """Reads the reply to the frame before the last traffic."""

    def __init__(self, driver: Lx24232) -> None:
        self._driver = driver
        self._rx = driver.port.reply.rx
        # Where chip 0's reply to each of the frame's packets starts. The others come before it.
        first = _BYTES * (driver.count - 1)
        self._starts = [driver.port.reply.rx_at(step) + first for step in driver.packets]
        self.flags = bytearray(driver.count)
        self.known = bytearray(driver.count)  # the flags that are no news
        self._on_dly: int = driver.plan.values["adc_on_dly"]
        self._doubt = False
        self.park()

    def aim(self, chip: int, first: int, second: int) -> None:
        """Choose the channels for ADC1 and ADC2, from the next refresh on."""
        self._driver.set_control(chip, "adc_data1_ch", first)
        self._driver.set_control(chip, "adc_data2_ch", second)
        self._grace = 3  # a frame may be on the wire, and a reply is for the packet before it

    def park(self) -> None:
        """A channel that is neither all zeros nor all ones shows that MOSI gets through."""
        for chip in range(len(self.flags)):
            self.aim(chip, TEMPERATURE, TEMPERATURE)

    @micropython.native  # as bytecode its call frame would be on the heap
    def check(self) -> int:
        """Update `flags` and return those that are news, or DOUBT for a reply that is wrong.

        One such reply may be noise. The second in a row raises ChipError.
        """
        control, count = self._driver.control, len(self.flags)
        news = _survey(
            self._rx, self._starts[-1], control, self.flags, self.known, count, self._on_dly
        )
        if self._grace:
            self._grace -= 1
            news &= ~_DEAF
        doubted, self._doubt = self._doubt, news >= _LOST
        if self._doubt and doubted:
            raise self._blame(news & _LOST)
        return DOUBT if self._doubt else news

    def _blame(self, lost: int) -> ChipError:
        chips = [chip for chip, flags in enumerate(self.flags) if flags & (lost or _DEAF)]
        if not lost:
            return ChipError("read_back", chips[0], "it does not take its packets; check its SDI")
        driver, chip = self._driver, chips[-1]  # a break hides the chips before it
        if driver.get(driver.port.reply, driver.packets[-1], chip, "adc_on_dly_r") == RESET_ON_DLY:
            return ChipError("chip_reset", chip, "the chip has lost its set-up")
        message = "the chain is broken at this chip; check its supply, its CLK and its SDO wire"
        return ChipError("chip_missing", chip, message)

    def readings(self, chip: int, found: Readings) -> None:
        """Add what ADC1 and ADC2 have measured."""
        rx = self._rx
        for start in self._starts:
            at = start - _BYTES * chip
            for adc in range(2):
                code = rx[at + _DATA1 + adc]
                if code & _VALID:
                    errors = rx[at + _ERRORS] >> 2 - 2 * adc & 3
                    found[rx[at + _CHANNEL1 + adc] & 63] = (code & _FULL_SCALE, errors)

    def searched(self) -> bool:
        """Whether every chip has ADC_MEAS_DONE."""
        at = self._starts[-1] + _MIN_CHANNEL
        for chip in range(len(self.flags)):
            if not self._rx[at - _BYTES * chip] & _DONE:
                return False
        return True

    def lowest(self, chip: int) -> int:
        """ADC_MIN_VD's code. It is full scale until a channel has been measured."""
        return self._rx[self._starts[-1] - _BYTES * chip + _MIN_VD] & _FULL_SCALE

    def lowest_channel(self, chip: int) -> int:
        return self._rx[self._starts[-1] - _BYTES * chip + _MIN_CHANNEL] & 31

    def any_valid(self) -> bool:
        """Whether any chip's ADC_MIN_VD has its valid bit, which every packet clears."""
        for packet in range(len(self._starts)):
            for chip in range(len(self.flags)):
                if self._rx[self._starts[packet] - _BYTES * chip + _MIN_VD] & _VALID:
                    return True
        return False


class Regulator:
    """Searches for the chain's lowest drain and steps the supply ("Power Supply Control")."""

    def __init__(self, driver: Lx24232, adc: Adc, supply: Supply) -> None:
        self._driver = driver
        self._adc = adc
        self._supply = supply
        self._valid = self._closely = False
        self.reset()

    def reset(self) -> None:
        """Forget the search that is under way."""
        self.busy = _RESTING
        self._due = ticks_ms()
        self._driver.set_all("adc_rfvdmin", 0)

    def poll(self) -> bool:
        """Take a reply that has been checked. Return whether the very next one is needed."""
        overdue = ticks_diff(ticks_ms(), self._due) >= 0
        if self.busy == _RESTING:
            if overdue and self._driver.measurable:
                # In the frames and not as traffic, whose copy of a frame would hold up a new one.
                self._send("adc_rfvdmin", 1)
                self.busy = _ASKING
            elif overdue:
                self._step(None)
            return self.busy == _ASKING
        if self.busy > _SEARCHING:  # for two frames, as the first may have been on the wire
            self.busy -= 1
            if self.busy > _SEARCHING:
                return True
            self._send("adc_rfvdmin", 0)
            self._valid = False
            self._due = ticks_add(ticks_ms(), _GIVE_UP_MS)
            return self._closely
        self._valid = self._valid or self._adc.any_valid()
        if self._adc.searched():
            # Only a measurement lowers the code. At full scale it takes the valid bit to tell a
            # supply that is far too high from no measurement, and that may be in any reply.
            lowest = self._lowest()
            self._closely = lowest == _FULL_SCALE
            self._step(lowest if self._valid or lowest < _FULL_SCALE else None)
        elif overdue:
            self._closely = False
            self._step(None)
        return self._closely and self.busy == _SEARCHING

    def _lowest(self) -> int:
        lowest = _FULL_SCALE
        for chip in range(self._driver.count):
            code = self._adc.lowest(chip)
            if code < lowest and code >= self._driver.values[chip]["adc_uv"]:
                lowest = code
        return lowest

    def _step(self, reading: int | None) -> None:
        driver = self._driver
        wait_ms = _REST_MS
        if self._supply.step(reading, driver.target_mv):
            self._send("glb_ps_ctrl", self._supply.code)
            wait_ms = driver.cfg["supply.settle_ms"]
            if self._supply.failed:
                driver.monitor._report(0)
        self.busy = _RESTING
        self._due = ticks_add(ticks_ms(), wait_ms)

    def _send(self, name: str, value: int) -> None:
        self._driver.set_all(name, value)
        self._driver.refresh()


@micropython.viper
def _survey(
    rx: ptr8, at: int, control: ptr8, flags: ptr8, known: ptr8, count: int, on_dly: int
) -> int:
    """Set each chip's flags from its reply. Return those that are not `known`."""
    news = 0
    for chip in range(count):
        found = rx[at + _ERRORS] >> 4 & 3
        if (rx[at + _ON_DLY] << 4 | rx[at + _ON_DLY + 1] >> 4) != on_dly:
            found = _LOST
        elif (rx[at + _CHANNEL1 + 1] & 63) != control[8 * (count - chip) - 5]:
            found |= _DEAF
        flags[chip] = found
        news |= found & (known[chip] ^ 255)
        at -= _BYTES
    return news
