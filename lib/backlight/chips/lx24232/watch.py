"""Supervises the LX24232: traces its two error flags to their channels ("Fault Detection").

The flags are latched, so the next fault shows only once they are clear. An open string is
therefore skipped by the ADC, and a channel that has tripped is disabled: GLB_CLR_ERR would
turn it on again. Every `faults.retry_ms` both are looked at again.
"""

from time import ticks_diff, ticks_ms

from micropython import const

from backlight.chips.lx24232.adc import DOUBT, STRESS, UNDER_VOLTAGE, Adc, Regulator
from backlight.chips.lx24232.registers import CHANNELS, COUNT_MV, TEMPERATURE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.driver import Fault, Task
    from backlight.chips.lx24232 import Lx24232
    from backlight.chips.lx24232.adc import Readings

    Wanted = dict[int, Any]  # by chip, the channels to measure

_POLL_MS = const(10)
_HEALTHY_MS = const(60_000)  # after which the retries count from none again
_HOT = "over_temperature"


class Monitor:
    def __init__(self, driver: Lx24232) -> None:
        self._driver = driver
        self._adc = adc = Adc(driver)
        self._regulator = driver.supply and Regulator(driver, adc, driver.supply)
        self._chips = range(driver.count)
        # For each chip, by channel. None stands for one that could not be measured.
        self._open: list[set[int | None]] = [set() for _ in self._chips]
        self._stressed: list[dict[int | None, str]] = [{} for _ in self._chips]
        self._tries = [0] * driver.count
        self._hot = bytearray(driver.count)  # the stress flag survived the last GLB_CLR_ERR
        self._pending: set[int] = set()  # chips to examine
        self._faulty = False
        self._examined_ms = self._stressed_ms = ticks_ms()

    def watch(self) -> Task:
        driver, adc, regulator = self._driver, self._adc, self._regulator
        self._tidy()  # Ctrl-C may have cut the last watch short
        yield driver.settings()
        for chip in self._chips:
            self._report(chip)
        while True:
            yield driver.port.nothing
            news = adc.check()
            if news == DOUBT:
                continue
            if news or self._pending:
                yield from self._trace()
            elif regulator and regulator.poll():
                continue
            elif (
                self._faulty
                and not (regulator and regulator.busy)
                and ticks_diff(ticks_ms(), self._examined_ms) > driver.cfg["faults.retry_ms"]
            ):
                yield from self._retry()
            yield _POLL_MS

    def measure(self, chip: int) -> Task:
        readings = (yield from self._sweep({chip: range(CHANNELS + 1)}))[chip]
        drains = [readings.get(channel) for channel in range(CHANNELS)]
        die = readings.get(TEMPERATURE)
        return {
            "drain_v": [each and round(each[0] * COUNT_MV / 1000, 3) for each in drains],
            "temperature_c": die and round(4.3427 * die[0] - 273, 1),  # Table 4
        }

    def _tidy(self) -> None:
        for chip in self._chips:
            self._driver.ignore(chip, _mask(self._open[chip]))
        self._adc.park()
        if self._regulator:
            self._regulator.reset()
        self._driver.refresh()

    def _flagging(self, flag: int) -> list[int]:
        adc = self._adc
        return [chip for chip in self._chips if adc.flags[chip] & ~adc.known[chip] & flag]

    def _trace(self) -> Task:
        self._pending.update(self._flagging(STRESS))
        if self._regulator:
            self._tidy()
        if self._flagging(UNDER_VOLTAGE):
            yield from self._locate()
        chips = list(self._pending)
        yield from self._examine({chip: range(CHANNELS) for chip in chips})
        self._pending.difference_update(chips)

    def _locate(self) -> Task:
        """Name an open string quickly: with ADC_UV at 0, the search for the lowest drain
        takes it in. Every chip searches, since none can flag another open string meanwhile."""
        driver, adc = self._driver, self._adc
        for chip in self._flagging(UNDER_VOLTAGE):
            adc.known[chip] |= UNDER_VOLTAGE
            self._pending.add(chip)
        if not driver.cfg["drive.quick_search"]:
            return
        yield driver.settings(True)
        for _ in range(2 * driver.plan.search_frames + 2):
            yield driver.port.nothing
            if adc.check() == DOUBT:
                continue
            for chip in self._chips:
                if adc.lowest(chip) < driver.values[chip]["adc_uv"]:
                    channel = adc.lowest_channel(chip)
                    if channel not in self._open[chip]:
                        self._open[chip].add(channel)
                        self._pending.add(chip)
                        adc.known[chip] |= UNDER_VOLTAGE
                        self._report(chip)
            if adc.searched():
                break
        yield driver.settings()

    def _sweep(self, wanted: Wanted) -> Task:
        """Measure those of the wanted channels that can be, two of each chip at a time."""
        driver, adc = self._driver, self._adc
        found: dict[int, Readings] = {chip: {} for chip in wanted}
        # A new pair in every frame misses a channel whose on-time ends during the packet, and
        # one whose frame came late. The second round holds each pair until it must be in.
        for frames in (1, 3):
            queues = {chip: self._queue(chip, wanted[chip], found[chip]) for chip in wanted}
            rounds = (max(len(queue) for queue in queues.values()) + 1) // 2
            for frame in range(rounds and rounds * frames + 1):
                if not frame % frames:
                    for chip, queue in queues.items():
                        pair = queue[frame // frames * 2 :][:2] or [TEMPERATURE]
                        adc.aim(chip, pair[0], pair[-1])
                    driver.refresh()
                yield driver.port.nothing
                news = adc.check()
                if news != DOUBT:
                    for chip in wanted:
                        adc.readings(chip, found[chip])
                    if news & UNDER_VOLTAGE:  # an open string cannot wait for the sweep to end
                        yield from self._locate()
                        for chip in wanted:  # it may have been whole when it was measured
                            old, opened = found[chip], self._open[chip]
                            found[chip] = {each: old[each] for each in old if each not in opened}
        return found

    def _queue(self, chip: int, channels: Any, found: Readings) -> list[int]:
        driver = self._driver
        values = driver.values[chip]
        ready = driver.lit(chip) & values["glb_prten"] & ~driver.off[chip] | 1 << TEMPERATURE
        if values["sleep_mode"]:
            return []
        return [each for each in channels if each not in found and ready >> each & 1]

    def _retry(self) -> Task:
        """Measure the open strings again, and give tripped channels another try."""
        driver, adc = self._driver, self._adc
        chips = [chip for chip in self._chips if self._open[chip] or self._stressed[chip]]
        hot = [chip for chip in chips if self._hot[chip] and None not in self._stressed[chip]]
        if hot:
            yield from self._clear(hot)
        wanted: Wanted = {}
        before = driver.off[:]
        for chip in chips:
            opened = self._open[chip]
            opened.discard(None)
            suspects = [each for each in opened | set(self._stressed[chip]) if each is not None]
            # While a flag stays set, only a sweep finds the next fault.
            wanted[chip] = range(CHANNELS) if adc.known[chip] else suspects
            if driver.off[chip] and not self._hot[chip]:
                self._enable(chip)
            if opened:
                adc.known[chip] |= UNDER_VOLTAGE
                driver.ignore(chip, 0)
        driver.refresh()
        if driver.off != before:
            yield driver.settings()
            yield driver.port.nothing  # a whole cycle, in which to trip again
        yield from self._examine(wanted)

    def _enable(self, chip: int) -> None:
        """A short shows only in a string that is lit. That a FET has cooled shows in the flag."""
        stressed = self._stressed[chip]
        cooled = [channel for channel in stressed if stressed[channel] == _HOT]
        again = _mask(cooled) | self._driver.off[chip] & self._driver.lit(chip)
        if again and self._take_try(chip):
            self._driver.off[chip] &= ~again
            for channel in cooled:
                del stressed[channel]

    def _examine(self, wanted: Wanted) -> Task:
        """Measure these channels, keep the bad ones from raising flags, clear those, report."""
        driver, adc = self._driver, self._adc
        flagged = bytes(adc.flags)
        found = yield from self._sweep(wanted)
        before = driver.off[:]
        for chip in wanted:
            self._judge(chip, found[chip], flagged[chip] & adc.flags[chip])
        self._tidy()
        if driver.off != before:
            yield driver.settings()
        # With a tripped channel that could not be found, and so not disabled, clearing is a retry.
        blind = [chip for chip in wanted if None in self._stressed[chip]]
        counted = [chip for chip in blind if driver.cfg["drive.protect"] and not self._hot[chip]]
        spent = [chip for chip in counted if not self._take_try(chip)]
        yield from self._clear([chip for chip in wanted if chip not in spent])
        for chip in wanted:
            stressed = self._stressed[chip]
            new = [channel for channel in stressed if not stressed[channel]]
            # Only heat survives GLB_CLR_ERR (Table 3), and most strings do not short at once.
            kind = driver.cfg["drive.stress_means"]
            if kind == "auto":
                many = len(new) > max(2, len(found[chip]) // 2)
                kind = _HOT if self._hot[chip] else "over_voltage" if many else "short"
            for channel in new:
                stressed[channel] = kind
            if chip in spent:
                adc.known[chip] = adc.flags[chip] & (STRESS | UNDER_VOLTAGE)
            else:
                lasting = self._hot[chip] or chip in blind or not driver.cfg["drive.protect"]
                adc.known[chip] = STRESS if stressed and lasting else 0
            self._report(chip)
        self._examined_ms = ticks_ms()

    def _judge(self, chip: int, readings: Readings, flags: int) -> None:
        """A channel that could not be measured keeps what was known of it."""
        driver = self._driver
        opened, stressed = self._open[chip], self._stressed[chip]
        if stressed:
            self._stressed_ms = ticks_ms()
        elif not 0 <= ticks_diff(ticks_ms(), self._stressed_ms) < _HEALTHY_MS:
            self._tries[chip] = 0
        unseen = stressed.pop(None, "")
        explained = bool(stressed and not unseen and self._adc.known[chip] & STRESS)
        readings.pop(TEMPERATURE, None)
        for channel, (code, errors) in readings.items():
            if errors & STRESS:
                stressed.setdefault(channel, "")  # its kind is not known until flags are cleared
                explained = True
            else:
                stressed.pop(channel, None)
            if code < driver.values[chip]["adc_uv"]:
                opened.discard(None)
                opened.add(channel)
            else:
                opened.discard(channel)
        if flags & UNDER_VOLTAGE and not opened and chip in self._pending:
            opened.add(None)
        if flags & STRESS and not explained:
            stressed[None] = unseen
        if driver.cfg["drive.protect"]:
            driver.off[chip] = _mask(stressed)

    def _take_try(self, chip: int) -> bool:
        if self._tries[chip] >= self._driver.cfg["faults.retries"]:
            return False
        self._tries[chip] += 1
        return True

    def _clear(self, chips: list[int]) -> Task:
        """Clear these chips' flags, and see whose stress flag stays."""
        driver = self._driver
        pair = driver.clear_errors(chips)
        yield pair
        for chip in chips:
            self._hot[chip] = self._adc.flags[chip] = driver.get(pair, 4, chip, "glb_err") & STRESS

    def _report(self, chip: int) -> None:
        faults: list[Fault] = [("open", channel) for channel in self._open[chip]]
        for channel, kind in self._stressed[chip].items():
            if kind:
                faults.append((kind, None if kind == "over_voltage" else channel))
        if chip == 0 and self._driver.supply and self._driver.supply.failed:
            faults.append(("supply", None))
        self._faulty = any(self._open) or any(self._stressed)
        self._driver.report(chip, faults)


def _mask(channels: Any) -> int:
    return sum(1 << channel for channel in channels if channel is not None)
