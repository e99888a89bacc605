"""The supply loop for chips that give no voltages, but ask for more with a level on Dos."""

from backlight.chips.supply import Supply

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.chips.wh5097d import Wh5097d
    from backlight.ports.bus import Program


class _Seesaw(Supply):
    def reset(self) -> None:
        super().reset()
        self._asked = False  # since the chips were set up
        self._run = 0  # steps in one direction

    def follow(self, asked: int) -> bool:
        """Steps grow while Dos stays the same, so the code ends up swinging by one."""
        sign = 1 if asked else -1
        self._run = self._run + 1 if sign == self._sign else 0
        self._sign, self._asked = sign, self._asked or sign > 0
        change = min(self._max_step, 1 + self._run // 2) * sign * self._raising
        before, self.code = self.code, max(self._low, min(self._high, self.code + change))
        self._state = "settled" if self._run < 2 else "moving"
        if self.code == before:
            self._state = "at_limit"
            if asked or not self._asked:
                self._stop("Dos has not changed by the last code")
        return self.code != before or self.failed

    def status(self) -> dict[str, Any]:
        return dict(super().status(), target_v=None)


class DosLoop:
    def __init__(self, driver: Wh5097d) -> None:
        self._driver = driver
        self.supply = _Seesaw(driver.cfg, 1)
        self._chip = 0

    def restart(self, _room: int) -> None:
        self.raising = True

    def ask(self, _chip: int) -> Program:
        return self._driver.port.nothing

    def step(self) -> bool:
        """Dos is taken at the first bit of a frame. In the dark it says nothing of the supply."""
        driver = self._driver
        asked = driver.port.reply.get(0, 0, 1) == driver.plan.dos
        self.raising = asked and not self.supply.failed
        if not (asked or driver.codec.lit(self._chip)):
            self._chip = (self._chip + 1) % driver.count
            return False
        return not self.supply.failed and self.supply.follow(asked)
