"""An AS3820's LED strings, its two feedback counters, and open and short detection (§8.1).

Guesses, where the datasheet is silent:
- Each counter trims a supply of its own, and comes to rest where no lit channel trips.
- A channel stays off, or out of the feedback, for as long as its flag is set.
- A retrial comes each second, and clears the flags of the strings that are mended.
- BIST flags the channels that have not tripped when the counter is at its lowest.
"""

import math
from typing import TYPE_CHECKING

from backlightctl.sim.models.as3820_registers import CHANNELS, EVERY

if TYPE_CHECKING:
    from backlightctl.sim.models.as3820_chip import Chip

STEP_NS = 4_096_000  # how often the model looks, while anything is changing
UP_NS = (1_024_000, 256_000, 64_000, 16_000)  # Table 17
DOWN_NS = (512_000, 2_048_000, 4_096_000, 8_192_000)
DOWN_AFTER_NS = 200_000_000
TOP_COUNT = 255
OPEN_DEBOUNCE_NS = 32_000_000  # §8.1.4
OPEN_PULSE_NS = 150_000
BIST_STEP_NS = (64_000, 128_000)  # Table 19
RETRIAL_NS = 1_000_000_000

# The made-up LEDs and supply.
VOLTS_PER_COUNT = 0.04
SPREAD_COUNTS = 12  # between the strings
REGULATING_V = 1.0  # on a drain, when its channel just does not trip


def channels_of(mask: int) -> list[int]:
    return [channel for channel in range(CHANNELS) if mask >> channel & 1]


class Strings:
    """`open` and `shorted` are the state of the LEDs, so they outlast a reset of the chip."""

    def __init__(self, chip: "Chip") -> None:
        self._chip = chip
        self._panel = chip.panel
        self.open = self.shorted = 0
        self.bists = 0  # those that have ended
        self.reset()

    def reset(self) -> None:
        self._counts = [0.0, 0.0]
        self._calm_ns = [0, 0]  # since each counter last had to rise
        self._open_ns: dict[int, int] = {}
        self._together_ns = [0, 0]
        self._bist_left_ns: float | None = None
        self._retrial_ns = 0

    def turned_off(self) -> int:
        registers = self._chip.registers
        off = registers["shortled"] * registers["autotoff_bist"]
        if self._panel.open_turns_off == "output":
            off |= registers["openled"] * registers["autotoff_open"]
        if registers["autotoff_comp"]:
            off |= self._group(0) * registers["short1"] | self._group(1) * registers["short2"]
        return off

    def starved(self, lit: int) -> int:
        """The channels whose trip comparator is set."""
        return sum(1 << n for n in channels_of(lit) if self._spare_counts(n) < 0)

    def step(self) -> bool:
        """Let STEP_NS pass. False if nothing more can change by itself."""
        registers, lit = self._chip.registers, self._chip.lit()
        feedback = ~(registers["openled"] * registers["autotoff_open"])
        busy = [self._count(fb, lit & feedback & self._group(fb)) for fb in (0, 1)]
        registers["compreg"] = starved = self.starved(lit)
        busy += [self._look_for_opens(starved), self._run_bist(lit), self._retry()]
        busy += [self._compare(fb, lit) for fb in (0, 1)]
        return any(busy)

    def _group(self, fb: int) -> int:
        registers = self._chip.registers
        return registers["fb_on"] & (registers["fb_sel"] if fb else ~registers["fb_sel"])

    def _counter(self, channel: int) -> int:
        registers = self._chip.registers
        return registers[f"idac_fb{1 + (registers['fb_sel'] >> channel & 1)}_counter"]

    def _spare_counts(self, channel: int, lowered: int = 0) -> float:
        """How far the supply is above what the string needs."""
        if self.open >> channel & 1 or not self._panel.supply_on():
            return -math.inf
        most = min(200, round(60 + 0.4 * self._chip.current_ma))
        needed = most - channel * 5 % SPREAD_COUNTS
        short_counts = (self.shorted >> channel & 1) * self._panel.short_v / VOLTS_PER_COUNT
        supply = max(0, self._counter(channel) - lowered) if self._panel.has_feedback else most
        return supply - needed + short_counts

    def _count(self, fb: int, members: int) -> bool:
        registers, name = self._chip.registers, f"idac_fb{fb + 1}_counter"
        count = self._counts[fb] if int(self._counts[fb]) == registers[name] else registers[name]
        if registers[f"fb_cnt_man_fb{fb + 1}"]:
            return False
        spare = min(map(self._spare_counts, channels_of(members)), default=math.inf)
        if not self._panel.has_feedback and spare >= 0:
            spare = math.inf
        wanted = math.ceil(max(0, min(TOP_COUNT, registers[name] - spare)))
        self._calm_ns[fb] = self._calm_ns[fb] + STEP_NS if wanted < count else 0
        if wanted > count:
            count = min(wanted, count + STEP_NS / UP_NS[registers["fbcount_up_time"]])
        elif self._calm_ns[fb] > DOWN_AFTER_NS:
            count = max(wanted, count - STEP_NS / DOWN_NS[registers["fbcount_dn_time"]])
        self._counts[fb], registers[name] = count, int(count)
        return count != wanted

    def _look_for_opens(self, starved: int) -> bool:
        registers, before = self._chip.registers, self._open_ns
        suspects = starved * registers["open_en"] & registers["fb_on"] & ~registers["openled"]
        self._open_ns = {
            channel: before.get(channel, -STEP_NS) + STEP_NS
            for channel in channels_of(suspects)
            if self._counter(channel) == TOP_COUNT
            and self._chip.pwm.together_ns([channel]) > OPEN_PULSE_NS
        }
        for channel, open_ns in self._open_ns.items():
            if open_ns >= OPEN_DEBOUNCE_NS:
                registers["openled"] |= 1 << channel
        return bool(self._open_ns)

    def _run_bist(self, lit: int) -> bool:
        registers = self._chip.registers
        if not registers["short_bist_en"]:
            self._bist_left_ns = None
            return False
        steps = registers["bistmaxstep"]
        if self._bist_left_ns is None:
            highest = max(registers["idac_fb1_counter"], registers["idac_fb2_counter"])
            self._bist_left_ns = min(steps, highest) * BIST_STEP_NS[registers["bist_steptime"]]
            self._bist_left_ns += registers["bist_wait"] * self._chip.pwm.rhythm.period_ns
        self._bist_left_ns -= STEP_NS
        if self._bist_left_ns <= 0:
            tripped = sum(1 << n for n in channels_of(lit) if self._spare_counts(n, steps) < 0)
            judged = registers["curr"] if self._panel.bist_flags_dark else lit
            registers["shortled"] |= judged & registers["fb_on"] & ~tripped
            registers["short_bist_en"] = 0
            self.bists += 1
        return True

    def _too_high(self, fb: int) -> bool:
        """Fig. 8.3: whether the group's highest drain is above COMP_LEVEL."""
        spare = max(map(self._spare_counts, channels_of(self._group(fb))), default=-math.inf)
        level_v = min(13, 2 + self._chip.registers["comp_level"])
        return REGULATING_V + spare * VOLTS_PER_COUNT > level_v

    def _compare(self, fb: int, lit: int) -> bool:
        registers, group, flag = self._chip.registers, self._group(fb), f"short{fb + 1}"
        is_input = registers["mode3d_config" if fb else "dcdcen_config"] == 2  # Table 4
        listening = self._panel.has_comparators and is_input and registers["short_cmp_en"] >> fb & 1
        if not (listening and group & lit == group and not registers[flag] and self._too_high(fb)):
            self._together_ns[fb] = 0
            return False
        least_ns = self._panel.short_min_us * 1000
        if self._chip.pwm.together_ns(channels_of(group)) < least_ns:
            return False
        self._together_ns[fb] += STEP_NS
        registers[flag] = self._together_ns[fb] >= least_ns
        return True

    def _retry(self) -> bool:
        registers = self._chip.registers
        opens = registers["openled"] * registers["retrial_open"] * registers["autotoff_open"]
        shorts = registers["shortled"] * registers["bist_retrial"]
        groups = [fb for fb in (0, 1) if registers[f"short{fb + 1}"] and registers["comp_retrial"]]
        waiting = bool(opens or shorts or groups)
        self._retrial_ns = self._retrial_ns + STEP_NS if waiting else 0
        if self._retrial_ns >= RETRIAL_NS:
            self._retrial_ns = 0
            registers["openled"] &= ~opens | (self.open if self._panel.supply_on() else EVERY)
            registers["shortled"] &= ~shorts | self.shorted
            for fb in groups:
                registers[f"short{fb + 1}"] = self._too_high(fb)
        return waiting
