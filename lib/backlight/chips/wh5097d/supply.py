"""Finds the lowest channel voltage of a WH5097D chain, for the supply loop (§10.1).

A step reads a few chips, all at one supply voltage: the weakest so far, any with a string
that may be starved, and the next ones of a sweep. It allocates nothing.
"""

from micropython import const

from backlight.chips.supply import Supply
from backlight.chips.wh5097d.codec import READ
from backlight.chips.wh5097d.watch import HOT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.chips.wh5097d import Wh5097d
    from backlight.ports.bus import Program

_OPEN_MV = const(200)  # §9: below it the chip cannot tell a starved string from an open one
_FAINT_MV = const(50)  # guess: an open string reads less than this
_TRIAL_MV = const(250)  # enough to bring any faint string past _OPEN_MV
_FEW = const(2)  # more strings than this do not all fail at once
_CHIPS_A_STEP = const(4)
_CHANNELS = const(4)
_NONE = const(0x10000)  # above every reading


class Regulator:
    def __init__(self, driver: Wh5097d) -> None:
        self._driver = driver
        count_mv = driver.plan.count_mv
        self.supply = Supply(driver.cfg, count_mv, min(field[2] for field in driver.plan.voltages))
        self._target_mv: float = driver.plan.target_mv
        self._target = round(self._target_mv / count_mv)
        self._open = max(1, round(_OPEN_MV / count_mv))
        self._faint = max(1, round(_FAINT_MV / count_mv))
        self._trial_codes = int(_TRIAL_MV / driver.cfg["supply.mv_per_code"])
        self._registers = sorted({field[0] for field in driver.plan.voltages})
        self._next = 0

    def restart(self, room: int) -> None:
        """Forget the readings, and fit a step to a gap with room for so many reads."""
        driver, reads = self._driver, len(self._registers)
        slots = min(driver.count, _CHIPS_A_STEP, max(3, room // reads))
        self._program = driver.program(READ, slots * reads)
        self._chips = [-1] * slots
        self._lit = bytearray(slots)
        self._weakest = self._suspect = -1  # a string, and a chip
        self._compared = 0  # chips held against the weakest string
        self._calm = 0  # chips swept since a string last looked starved
        self._swept = 0  # in this step
        self._trial_from: int | None = None
        self._given_up = False
        self.raising = True  # while it is, a string that is flagged open may only be starved

    def ask(self, newly_open: int) -> Program:
        """The reads of the next step. `newly_open` is a chip to look at now, or -1."""
        count, slots, slot = self._driver.count, len(self._chips), 0
        weakest = self._weakest // _CHANNELS
        suspect = self._suspect if newly_open < 0 else newly_open
        if slots == count:
            weakest = suspect = -1
        if weakest >= 0:
            slot = self._choose(slot, weakest)
        if suspect >= 0 and suspect != weakest:
            slot = self._choose(slot, suspect)
        self._swept = 0
        while slot < slots:
            if self._next != weakest and self._next != suspect:
                slot = self._choose(slot, self._next)
            self._next = (self._next + 1) % count
            self._swept += 1
        if slots == count:
            self._swept = count
        return self._program

    def _choose(self, slot: int, chip: int) -> int:
        driver, registers = self._driver, self._registers
        self._lit[slot] = driver.codec.lit(chip)
        if self._chips[slot] != chip:
            for index in range(len(registers)):
                step = slot * len(registers) + index
                driver.codec.put(self._program, step, READ, chip, registers[index])
            self._chips[slot] = chip
        return slot + 1

    def step(self) -> bool:
        """Take the replies to `ask`. Return whether to put the code out, and then wait."""
        supply, before = self.supply, self.supply.code
        if supply.failed:
            self.raising = False
            return False
        self._survey()
        lowest, raising, wait = self._lowest, False, False
        if lowest == _NONE and self._shorts > _FEW:  # the supply is past the short threshold
            lowest = self._lowest_short
        starved = self._dim_reading >= self._faint or (lowest == _NONE and self._dims > _FEW)
        self._calm = 0 if starved or lowest == _NONE else min(_NONE, self._calm + self._swept)
        if self._calm >= self._driver.count:
            self._given_up = False
        if not starved:
            self._suspect, self._trial_from = -1, None
        if lowest < self._target - 1:
            self._trial_from = None
            raising = supply.step(lowest, self._target_mv)
        elif starved and not self._given_up:
            raising = self._try_higher(lowest != _NONE or self._dims <= _FEW)
        else:
            # A chip that the sweep has not reached may need the voltage.
            sure = lowest != _NONE and self._compared >= self._driver.count
            wait = supply.step(lowest if sure else None, self._target_mv)
        self.raising = raising and not supply.failed
        return raising or wait or supply.code != before

    def _try_higher(self, a_little: bool) -> bool:
        """A starved string follows the supply up. If none does, they are open: go back."""
        supply = self.supply
        if self._trial_from is None:
            self._trial_from = supply.code
        spent = a_little and abs(supply.code - self._trial_from) >= self._trial_codes
        if not spent and supply.step(self._dim_reading, self._target_mv):
            return True
        supply.code, self._trial_from, self._given_up = self._trial_from, None, True
        return False

    def _survey(self) -> None:
        """Sort the lit strings' readings into sound, dim (starved or open) and shorted."""
        driver, registers = self._driver, self._registers
        self._lowest = self._lowest_short = _NONE
        self._dims = self._shorts = 0
        self._dim_reading = -1  # the highest
        held = False  # whether the weakest string is still sound and lit
        tracked = self._weakest
        for slot in range(len(self._chips)):
            chip = self._chips[slot]
            flags = driver.watcher.flags[chip]
            lit = 0 if flags & HOT else self._lit[slot] & driver.codec.lit(chip)
            for index in range(len(registers) if lit else 0):
                step = slot * len(registers) + index
                word = driver.codec.get(self._program, step, chip, registers[index])
                for channel in range(_CHANNELS):
                    register, low, mask, _ = driver.plan.voltages[channel]
                    if register == registers[index] and word >= 0 and lit >> channel & 1:
                        string, reading = chip * _CHANNELS + channel, word >> low & mask
                        sound = self._sort(string, reading, flags >> (4 + channel) & 1)
                        held = held or (sound and string == tracked)
        if self._lowest == _NONE:
            self._weakest = -1
        fresh = not held and (tracked >= 0 or self._weakest >= 0)
        self._compared = min(_NONE, self._swept + (0 if fresh else self._compared))

    def _sort(self, string: int, reading: int, short: int) -> bool:
        if short:
            self._shorts += 1
            self._lowest_short = min(self._lowest_short, reading)
            return False
        if reading < self._open:
            self._dims += 1
            if reading > self._dim_reading:
                self._dim_reading, self._suspect = reading, string // _CHANNELS
            return False
        if reading < self._lowest:
            self._lowest, self._weakest = reading, string
        return True
