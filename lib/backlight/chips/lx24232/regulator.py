"""Searches for an LX24232 chain's lowest drain, and steps the supply ("Power Supply Control").

Nothing here allocates.
"""

from time import ticks_add, ticks_diff, ticks_ms

from micropython import const

from backlight.chips.lx24232.registers import FULL_SCALE, VALID

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.chips.lx24232.watch import Watch
    from backlight.chips.supply import Supply

_MIN_VD = const(2)  # the byte of a reply with bits 431 to 424
_REST_MS = const(100)  # between searches, while the supply needs no change
_GIVE_UP_MS = const(1000)
_RESTING = const(0)
_SEARCHING = const(1)
_ASKING = const(3)  # counts down to _SEARCHING


class Regulator:
    def __init__(self, watcher: Watch, supply: Supply) -> None:
        self.watcher, self.supply = watcher, supply
        self.driver = driver = watcher.driver
        self._places = [
            driver.port.reply.rx_at(step) + 56 * place + _MIN_VD
            for step in driver.packets
            for place in range(driver.count)
        ]
        self._valid = self._closely = False

    def reset(self) -> None:
        """Forget the search that is under way."""
        self.busy = _RESTING
        self._due = ticks_ms()
        self.driver.set_control(None, "adc_rfvdmin", 0)

    def poll(self) -> bool:
        """Take a reply that has been checked. Return whether the very next one is needed."""
        overdue = ticks_diff(ticks_ms(), self._due) >= 0
        if self.busy == _RESTING:
            if overdue and self.driver.measurable:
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
        self._valid = self._valid or self._any_valid()
        if self.watcher.searched():
            # Only a measurement lowers the code. At full scale it takes the valid bit to tell a
            # supply that is far too high from no measurement, and that may be in any reply.
            lowest = self._lowest()
            self._closely = lowest == FULL_SCALE
            self._step(lowest if self._valid or lowest < FULL_SCALE else None)
        elif overdue:
            self._closely = False
            self._step(None)
        return self._closely and self.busy == _SEARCHING

    def _any_valid(self) -> bool:
        """Whether any chip's ADC_MIN_VD has its valid bit, which every packet clears."""
        found, rx = 0, self.watcher.rx
        for at in self._places:
            found |= rx[at]
        return found >= VALID

    def _lowest(self) -> int:
        lowest = FULL_SCALE
        for chip in range(self.driver.count):
            code = self.watcher.lowest(chip)
            if code < lowest and code >= self.driver.values[chip]["adc_uv"]:
                lowest = code
        return lowest

    def _step(self, reading: int | None) -> None:
        driver = self.driver
        wait_ms = _REST_MS
        if self.supply.step(reading, driver.target_mv):
            self._send("glb_ps_ctrl", self.supply.code)
            wait_ms = driver.cfg["supply.settle_ms"]
            if self.supply.failed:
                self.watcher.report(0)
        self.busy = _RESTING
        self._due = ticks_add(ticks_ms(), wait_ms)

    def _send(self, name: str, value: int) -> None:
        self.driver.set_control(None, name, value)
        self.driver.refresh()
