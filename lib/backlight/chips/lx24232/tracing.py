"""Traces the LX24232's two error flags to their channels ("Fault Detection"), and measures.

The flags are latched, so the next fault shows only once they are clear. An open string is
therefore skipped by the ADC, and a channel that has tripped is disabled: GLB_CLR_ERR would
turn it on again. Every `faults.retry_ms` both are looked at again.
"""

from time import ticks_diff, ticks_ms

from micropython import const

from backlight.chips.lx24232.registers import (
    CHANNELS,
    COUNT_MV,
    DUTY_STEP,
    FULL_SCALE,
    STRESS,
    TEMPERATURE,
    UNDER_VOLTAGE,
    VALID,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.driver import Fault, Task
    from backlight.chips.lx24232.watch import Watch

    Readings = dict[int, tuple[int, int]]  # by channel: (code, ADC_DATAn_ERR)
    Wanted = dict[int, Any]  # by chip, the channels to measure

TRANSIENT = True

# Bytes of a reply (Table 4), in the order they come. ADC2's follow ADC1's.
_ERRORS = const(3)
_DATA1 = const(4)
_CHANNEL1 = const(6)

_HEALTHY_MS = const(60_000)  # after which the retries count from none again
_HOT = "over_temperature"


class Tracer:
    def __init__(self, watcher: Watch) -> None:
        self.watcher = watcher
        self.driver = driver = watcher.driver
        self._pair = driver.port.program(driver.plan.traffic[DUTY_STEP - 1 :] * 2)
        self._chips = range(driver.count)
        # For each chip, by channel. None stands for one that could not be measured.
        self._open: list[set[int | None]] = [set() for _ in self._chips]
        self._stressed: list[dict[int | None, str]] = [{} for _ in self._chips]
        self._tries = [0] * driver.count
        self._hot = bytearray(driver.count)  # the stress flag survived the last GLB_CLR_ERR
        self.pending: set[int] = set()  # chips to examine
        self._faulty = False
        self._examined_ms = self._stressed_ms = ticks_ms()

    def due(self) -> bool:
        """Whether it is time for `retry`."""
        waited = ticks_diff(ticks_ms(), self._examined_ms)
        return self._faulty and waited > self.driver.cfg["faults.retry_ms"]

    def measure(self, chip: int) -> Task:
        readings = (yield from self._sweep({chip: range(CHANNELS + 1)}))[chip]
        drains = [readings.get(channel) for channel in range(CHANNELS)]
        die = readings.get(TEMPERATURE)
        return {
            "drain_v": [each and round(each[0] * COUNT_MV / 1000, 3) for each in drains],
            "temperature_c": die and round(4.3427 * die[0] - 273, 1),  # Table 4
        }

    def skip(self) -> None:
        """Keep the ADC away from the open strings."""
        for chip in self._chips:
            self._ignore(chip, _mask(self._open[chip]))

    def _ignore(self, chip: int, channels: int) -> None:
        end = 8 * (self.driver.count - chip)
        self.driver.control[end - 4 : end] = channels.to_bytes(4, "big")

    def _lit(self, chip: int) -> int:
        """A bit for each channel that the frame does not tell the ADC to skip."""
        front = self.driver.port.front
        end = front.at[1] + 56 * (self.driver.count - chip)
        return int.from_bytes(front.tx[end - 4 : end], "big") ^ 0xFFFFFFFF

    def _flagging(self, flag: int) -> list[int]:
        watcher = self.watcher
        return [chip for chip in self._chips if watcher.flags[chip] & ~watcher.known[chip] & flag]

    def trace(self, news: int) -> Task:
        self.pending.update(self._flagging(STRESS))
        if news & UNDER_VOLTAGE:
            yield from self._locate()
        chips = list(self.pending)
        yield from self._examine({chip: range(CHANNELS) for chip in chips})
        self.pending.difference_update(chips)

    def _locate(self) -> Task:
        """Name an open string quickly: with ADC_UV at 0, the search for the lowest drain
        takes it in. The caller has started that on every chip, since none can flag another
        open string meanwhile."""
        driver, watcher = self.driver, self.watcher
        for chip in self._flagging(UNDER_VOLTAGE):
            watcher.known[chip] |= UNDER_VOLTAGE
            self.pending.add(chip)
        if not driver.cfg["drive.quick_search"]:
            return
        reply = driver.port.reply
        for _ in range(2 * driver.plan.search_frames + 2):
            yield driver.port.nothing
            if watcher.check() < 0:  # in doubt
                continue
            for chip in self._chips:
                if watcher.lowest(chip) < driver.values[chip]["adc_uv"]:
                    channel = driver.get(reply, driver.packets[-1], chip, "adc_min_vd") >> 8
                    if channel not in self._open[chip]:
                        self._open[chip].add(channel)
                        self.pending.add(chip)
                        watcher.known[chip] |= UNDER_VOLTAGE
                        watcher.report(chip)
            if watcher.searched():
                break
        yield driver.settings()

    def _sweep(self, wanted: Wanted) -> Task:
        """Measure those of the wanted channels that can be, two of each chip at a time."""
        driver, watcher = self.driver, self.watcher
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
                        watcher.aim(chip, pair[0], pair[-1])
                    driver.refresh()
                yield driver.port.nothing
                news = watcher.check()
                if news >= 0:
                    for chip in wanted:
                        self._read(chip, found[chip])
                    if news & UNDER_VOLTAGE:  # an open string cannot wait for the sweep to end
                        if driver.cfg["drive.quick_search"]:
                            yield driver.settings(True)
                        yield from self._locate()
                        for chip in wanted:  # it may have been whole when it was measured
                            old, opened = found[chip], self._open[chip]
                            found[chip] = {each: old[each] for each in old if each not in opened}
        return found

    def _read(self, chip: int, found: Readings) -> None:
        """Add what ADC1 and ADC2 have measured."""
        reply = self.driver.port.reply
        for step in self.driver.packets:
            at = reply.rx_at(step) + 56 * (self.driver.count - 1 - chip)
            for index in range(2):
                code = reply.rx[at + _DATA1 + index]
                if code & VALID:
                    errors = reply.rx[at + _ERRORS] >> 2 - 2 * index & 3
                    found[reply.rx[at + _CHANNEL1 + index] & 63] = (code & FULL_SCALE, errors)

    def _queue(self, chip: int, channels: Any, found: Readings) -> list[int]:
        driver = self.driver
        values = driver.values[chip]
        ready = self._lit(chip) & values["glb_prten"] & ~driver.off[chip] | 1 << TEMPERATURE
        if values["sleep_mode"]:
            return []
        return [each for each in channels if each not in found and ready >> each & 1]

    def retry(self) -> Task:
        """Measure the open strings again, and give tripped channels another try."""
        driver, watcher = self.driver, self.watcher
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
            wanted[chip] = range(CHANNELS) if watcher.known[chip] else suspects
            if driver.off[chip] and not self._hot[chip]:
                self._enable(chip)
            if opened:
                watcher.known[chip] |= UNDER_VOLTAGE
                self._ignore(chip, 0)
        driver.refresh()
        if driver.off != before:
            yield driver.settings()
            yield driver.port.nothing  # a whole cycle, in which to trip again
        yield from self._examine(wanted)

    def _enable(self, chip: int) -> None:
        """A short shows only in a string that is lit. That a FET has cooled shows in the flag."""
        stressed = self._stressed[chip]
        cooled = [channel for channel in stressed if stressed[channel] == _HOT]
        again = _mask(cooled) | self.driver.off[chip] & self._lit(chip)
        if again and self._take_try(chip):
            self.driver.off[chip] &= ~again
            for channel in cooled:
                del stressed[channel]

    def _examine(self, wanted: Wanted) -> Task:
        """Measure these channels, keep the bad ones from raising flags, clear those, report."""
        driver, watcher = self.driver, self.watcher
        flagged = bytes(watcher.flags)
        found = yield from self._sweep(wanted)
        before = driver.off[:]
        for chip in wanted:
            self._judge(chip, found[chip], flagged[chip] & watcher.flags[chip])
        watcher.reset()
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
                watcher.known[chip] = watcher.flags[chip] & (STRESS | UNDER_VOLTAGE)
            else:
                lasting = self._hot[chip] or chip in blind or not driver.cfg["drive.protect"]
                watcher.known[chip] = STRESS if stressed and lasting else 0
            watcher.report(chip)
        self._examined_ms = ticks_ms()

    def _judge(self, chip: int, readings: Readings, flags: int) -> None:
        """A channel that could not be measured keeps what was known of it."""
        driver = self.driver
        opened, stressed = self._open[chip], self._stressed[chip]
        if stressed:
            self._stressed_ms = ticks_ms()
        elif not 0 <= ticks_diff(ticks_ms(), self._stressed_ms) < _HEALTHY_MS:
            self._tries[chip] = 0
        unseen = stressed.pop(None, "")
        explained = bool(stressed and not unseen and self.watcher.known[chip] & STRESS)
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
        if flags & UNDER_VOLTAGE and not opened and chip in self.pending:
            opened.add(None)
        if flags & STRESS and not explained:
            stressed[None] = unseen
        if driver.cfg["drive.protect"]:
            driver.off[chip] = _mask(stressed)

    def _take_try(self, chip: int) -> bool:
        if self._tries[chip] >= self.driver.cfg["faults.retries"]:
            return False
        self._tries[chip] += 1
        return True

    def _clear(self, chips: list[int]) -> Task:
        """Send the frame with GLB_CLR_ERR and then without, to see whose stress flag stays."""
        driver, pair = self.driver, self._pair
        driver.copy_frame(pair, 1)
        driver.copy_frame(pair, 4)
        for chip in chips:
            driver.put(pair, 1, chip, "glb_clr_err", 1)
        yield pair
        for chip in chips:
            self._hot[chip] = self.watcher.flags[chip] = (
                driver.get(pair, 4, chip, "glb_err") & STRESS
            )

    def faults(self, chip: int) -> list[Fault]:
        faults: list[Fault] = [("open", channel) for channel in self._open[chip]]
        for channel, kind in self._stressed[chip].items():
            if kind:
                faults.append((kind, None if kind == "over_voltage" else channel))
        self._faulty = any(self._open) or any(self._stressed)
        return faults


def _mask(channels: Any) -> int:
    return sum(1 << channel for channel in channels if channel is not None)
