"""The LX24232's converters and error flags: all that a duty packet's reply holds (Table 4)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from backlightctl.sim.models.lx24232_fields import CHANNELS

TEMPERATURE = 32  # as a channel number
FULL_SCALE = 0x7F
UNDER_VOLTAGE, OVER_STRESS, SKIPPED = 1, 2, 4  # bits of GLB_ERR; the first two of ADC_DATAn_ERR


def voltage_code(volts: float) -> int:
    return min(FULL_SCALE, round(volts * 128 / 2))


def temperature_code(celsius: float) -> int:
    return max(0, min(FULL_SCALE, round((celsius + 273) / 4.3427)))


@dataclass
class Converter:
    """ADC1 or ADC2."""

    channel: int = 0
    code: int = 0
    valid: bool = False
    errors: int = 0


class Adc:
    """`read(channel)` gives a code, or None when that channel cannot be measured."""

    _minimum: int
    _next: int  # the channel that the search looks at next
    _found: bool

    def __init__(
        self,
        fields: Mapping[str, int],
        read: Callable[[int], int | None],
        flagged: Callable[[], None],
    ) -> None:
        self._fields = fields
        self._read = read
        self._flagged = flagged
        self.converters = (Converter(), Converter())
        self.errors = 0
        self.stressed: set[int] = set()  # channels that met over-voltage or over-temperature
        self._restart_search()

    @property
    def glb_err(self) -> int:
        return self.errors | (SKIPPED if self._fields["adc_skip"] else 0)

    def command(self) -> None:
        """Act on a duty packet's control bits."""
        for converter, name in zip(self.converters, ("adc_data1_ch", "adc_data2_ch"), strict=True):
            if converter.channel != self._fields[name]:
                converter.channel, converter.valid = self._fields[name], False
        if self._fields["adc_rfvdmin"]:
            self._restart_search()

    def clear_errors(self, still_hot: set[int]) -> None:
        self.stressed &= still_hot  # Table 3: over-temperature cannot be cleared
        self.errors = OVER_STRESS if self.stressed else 0
        for converter in self.converters:
            converter.errors = 0

    def clear_valid(self) -> None:
        self._minimum_valid = False
        for converter in self.converters:
            converter.valid = False

    def stress(self, channel: int) -> None:
        self.stressed.add(channel)
        self._flag(OVER_STRESS)

    def convert(self, converter: Converter) -> None:
        code = self._read(converter.channel)
        if code is None:
            return
        converter.code, converter.valid = code, True
        converter.errors = OVER_STRESS if converter.channel in self.stressed else 0
        if converter.channel != TEMPERATURE and code < self._fields["adc_uv"]:
            converter.errors |= UNDER_VOLTAGE
            self._flag(UNDER_VOLTAGE)

    def scan(self, conversions: int) -> None:
        """One PWM cycle of the search for the lowest drain. A skipped channel takes no time."""
        while conversions:
            code = self._read(self._next)
            if code is not None:
                conversions -= 1
                if code < self._fields["adc_uv"]:
                    self._flag(UNDER_VOLTAGE)
                elif code < self._minimum or not self._found:
                    self._minimum, self._minimum_channel = code, self._next
                    self._found = self._minimum_valid = True
            self._next = (self._next + 1) % CHANNELS
            if self._next == 0:
                self._done, self._minimum_valid = True, self._found
                return

    def reply(self) -> int:
        first, second = self.converters
        skip = self._fields["adc_skip"]
        return (
            self._fields["adc_on_dly"] << 372
            | second.channel << 384
            | first.channel << 392
            | second.code << 400
            | second.valid << 407
            | first.code << 408
            | first.valid << 415
            | second.errors << 416
            | first.errors << 418
            | self.glb_err << 420
            | self._minimum << 424
            | self._minimum_valid << 431
            | self._minimum_channel << 432  # the table's 431 is the valid bit
            | self._done << 437
            | (skip >> first.channel & 1) << 438
            | (skip >> second.channel & 1) << 439
        )

    def _restart_search(self) -> None:
        self._minimum = FULL_SCALE
        self._minimum_channel = self._next = 0
        self._found = self._minimum_valid = self._done = False

    def _flag(self, error: int) -> None:
        if not self.errors & error:
            self.errors |= error
            self._flagged()
