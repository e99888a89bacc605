"""The LX24232's measurements: faults traced to their channel, and the supply loop's reading."""

from time import ticks_diff, ticks_ms

from backlight.chips.lx24232_map import (
    CHANNELS,
    COUNT_MV,
    DUTY_READ,
    RESET_ON_DLY,
    STRESS,
    TEMPERATURE,
    UNDER_VOLTAGE,
    VALID,
)
from backlight.chips.supply import SETTLE_MS
from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.driver import Fault, Task
    from backlight.chips.lx24232 import Lx24232

    Readings = dict[int, tuple[int, int] | None]  # by channel: (code, errors), or None if skipped

_POLL_MS = 10
_LOCATE_MS = 55  # for the quick search, so that an open string is reported within 100 ms
_SEARCH_FRAMES = 12
_HEALTHY_MS = 60_000
_FULL_SCALE = 0x7F
_CONVERTERS = (
    ("adc_data1_ch", "adc_data1_ch_r", "adc_data1", "adc_data1_err", "adc_data1_skip"),
    ("adc_data2_ch", "adc_data2_ch_r", "adc_data2", "adc_data2_err", "adc_data2_skip"),
)


class Monitor:
    def __init__(self, driver: Lx24232) -> None:
        self._driver = driver
        self._chips = range(driver.count)
        self._faults: list[list[Fault]] = [[] for _ in self._chips]
        self._flags = bytearray(driver.count)  # GLB_ERR, as last read
        self._known = bytearray(driver.count)  # its bits that `_faults` accounts for
        self._tries = [0] * driver.count
        self._traced_ms = self._tried_ms = ticks_ms()

    def _field(self, chip: int, name: str, step: int = 1) -> int:
        return self._driver.get(self._driver.port.reply, step, chip, DUTY_READ[name])

    def _check(self) -> bool:
        """Look at the last frame's reply. Return whether a chip flags something new."""
        news = False
        for chip in range(len(self._flags) - 1, -1, -1):  # a break hides the chips before it
            on_dly = self._field(chip, "adc_on_dly_r")
            if on_dly == RESET_ON_DLY:
                raise ChipError("chip_reset", chip, "the chip has lost its set-up")
            if on_dly != self._driver.values[chip]["adc_on_dly"]:
                raise ChipError(
                    "chip_missing",
                    chip,
                    "the chain is broken at this chip; check its supply and its link to the next",
                )
            self._flags[chip] = self._field(chip, "glb_err") & (UNDER_VOLTAGE | STRESS)
            news = news or self._flags[chip] & ~self._known[chip] != 0
        return news

    def watch(self) -> Task:
        driver = self._driver
        yield driver.settings_with("adc_uv", None)  # in case a search was cut short
        for chip in self._chips:
            driver.report(chip, self._faults[chip])
        while True:
            yield driver.port.nothing
            if self._check():
                yield from self._trace(
                    [chip for chip in self._chips if self._flags[chip] & ~self._known[chip]]
                )
            elif (
                any(self._faults)
                and ticks_diff(ticks_ms(), self._traced_ms) > driver.cfg["faults.retry_ms"]
            ):
                yield from self._trace([chip for chip in self._chips if self._faults[chip]])
            elif driver.supply is not None and (yield from self._regulate()):
                yield SETTLE_MS
                continue
            yield _POLL_MS

    def measure(self, chip: int) -> Task:
        readings = (yield from self._sweep([chip], list(range(CHANNELS + 1))))[chip]
        drains = [readings.get(channel) for channel in range(CHANNELS)]
        die = readings.get(TEMPERATURE)
        return {
            "drain_v": [each and round(each[0] * COUNT_MV / 1000, 3) for each in drains],
            "temperature_c": die and round(4.3427 * die[0] - 273, 1),
        }

    def _sweep(self, chips: list[int], channels: list[int]) -> Task:
        """Measure these channels, two in a frame. A reply is for the packet before it."""
        driver = self._driver
        found: dict[int, Readings] = {chip: {} for chip in chips}
        asked: list[int] = []
        for _ in range(len(channels) + 8):
            waiting = [
                channel for channel in channels if any(channel not in found[chip] for chip in chips)
            ]
            if not waiting:
                break
            asked = ([channel for channel in waiting if channel not in asked] or waiting)[:2]
            for chip in chips:
                driver.set_control(chip, "adc_data1_ch", asked[0])
                driver.set_control(chip, "adc_data2_ch", asked[-1])
            driver.refresh()
            yield driver.port.nothing
            for chip in chips:
                for step in driver.packets:
                    for _, channel_r, data, errors, skip in _CONVERTERS:
                        channel, code = (
                            self._field(chip, channel_r, step),
                            self._field(chip, data, step),
                        )
                        if code & VALID:
                            found[chip][channel] = (
                                code & _FULL_SCALE,
                                self._field(chip, errors, step),
                            )
                        elif self._field(chip, skip, step):
                            found[chip].setdefault(channel, None)
        return found

    def _regulate(self) -> Task:
        """One step of the supply loop. Return whether the supply was changed."""
        driver = self._driver
        assert driver.supply is not None
        yield driver.pulse("adc_rfvdmin", self._chips)
        lowest: dict[int, int] = {}
        for _ in range(_SEARCH_FRAMES):
            yield driver.port.nothing
            if self._check():
                return False
            done = True
            for chip in self._chips:
                for step in driver.packets:
                    minimum = self._field(chip, "adc_min_vd", step)
                    # Every packet clears the valid bit, but only a reading lowers the value.
                    if minimum & VALID or minimum & _FULL_SCALE != _FULL_SCALE:
                        lowest[chip] = minimum & _FULL_SCALE
                done = done and self._field(chip, "adc_meas_done") == 1
            if done:
                break
        if not driver.supply.step(
            min(lowest.values()) if done and lowest else None, driver.plan["target_mv"]
        ):
            return False
        driver.set_all("glb_ps_ctrl", driver.supply.code)
        driver.refresh()
        yield driver.port.nothing
        return True

    def _locate_open(self, chips: list[int]) -> Task:
        """With ADC_UV at 0 the search takes open strings in, and is faster than a sweep."""
        driver = self._driver
        started = ticks_ms()
        program = driver.settings_with("adc_uv", 0)
        for chip in chips:
            program.put(7, (driver.count - chip) * 448 - 61, 1, 1)  # ADC_RFVDMIN
        yield program
        while chips and ticks_diff(ticks_ms(), started) < _LOCATE_MS:
            yield driver.port.nothing
            for chip in chips[:]:
                minimum = self._field(chip, "adc_min_vd")
                if minimum & _FULL_SCALE < driver.values[chip]["adc_uv"]:
                    chips.remove(chip)
                    self._report(chip, self._faults[chip] + [("open", minimum >> 8)])
        for chip in chips:
            self._report(chip, self._faults[chip] + [("open", None)])
        yield driver.settings_with("adc_uv", None)

    def _trace(self, chips: list[int]) -> Task:
        driver = self._driver
        opened = [chip for chip in chips if self._flags[chip] & ~self._known[chip] & UNDER_VOLTAGE]
        if opened:
            yield from self._locate_open(opened)
        cleared, hot = yield from self._clear(chips)
        for chip in chips:
            driver.ignore(chip, [])
        found = yield from self._sweep(chips, list(range(CHANNELS)))
        self._check()
        for chip in chips:
            was_hot = any(kind == "over_temperature" for kind, _ in self._faults[chip])
            faults = self._judge(
                chip, found[chip], chip in hot or (was_hot and chip not in cleared)
            )
            self._report(chip, faults)
            driver.ignore(
                chip,
                [channel for kind, channel in faults if kind == "open" and channel is not None],
            )
        driver.refresh()
        # With its open strings skipped, a chip whose flags can be cleared shows the next one.
        calm = [chip for chip in chips if not self._flags[chip] & STRESS]
        yield driver.pulse("glb_clr_err", calm)
        for chip in chips:
            self._known[chip] = 0 if chip in calm else self._flags[chip]
        self._traced_ms = ticks_ms()

    def _clear(self, chips: list[int]) -> Task:
        """GLB_CLR_ERR turns tripped channels on again, so each use on one is a retry.

        It cannot clear over-temperature (Table 3), which tells that from a short.
        """
        driver = self._driver
        if ticks_diff(ticks_ms(), self._tried_ms) > _HEALTHY_MS and not any(
            each & STRESS for each in self._known
        ):
            self._tries = [0] * driver.count
        cleared = [
            chip
            for chip in chips
            if self._flags[chip] & STRESS and self._tries[chip] < driver.cfg["faults.retries"]
        ]
        if not cleared:
            return [], []
        for chip in cleared:
            self._tries[chip] += 1
        self._tried_ms = ticks_ms()
        pair = driver.pulse("glb_clr_err", cleared)
        yield pair
        return cleared, [
            chip for chip in cleared if driver.get(pair, 4, chip, DUTY_READ["glb_err"]) & STRESS
        ]

    def _judge(self, chip: int, readings: Readings, hot: bool) -> list[Fault]:
        measured = {
            channel: each for channel, each in readings.items() if each and channel < CHANNELS
        }
        limit = self._driver.values[chip]["adc_uv"]
        faults: list[Fault] = [
            ("open", channel) for channel in measured if measured[channel][0] < limit
        ]
        # A string that is dark now cannot be measured, and keeps what was known of it.
        faults += [
            (kind, channel)
            for kind, channel in self._faults[chip]
            if kind == "open" and channel is not None and channel not in measured
        ]
        if self._flags[chip] & STRESS:
            stressed: list[Any] = [channel for channel in measured if measured[channel][1] & STRESS]
            if not hot and len(stressed) > max(2, len(measured) // 2):
                faults.append(("over_voltage", None))  # so many strings do not short at once
            else:
                faults += [
                    ("over_temperature" if hot else "short", channel)
                    for channel in stressed or [None]
                ]
        return faults

    def _report(self, chip: int, faults: list[Fault]) -> None:
        self._faults[chip] = faults
        self._driver.report(chip, faults)
