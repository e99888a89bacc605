"""The LED7708 chain's serial pins (§8.5): bits and their timing, without their meaning.

Guesses: DIN and LE are sampled as DCLK rises, DOUT changes as it falls, and the
operation happens as LE falls.
"""

from collections import deque
from collections.abc import Callable, Mapping

from backlightctl.sim.wires import Clock, Net

# Table 5.
DCLK_PULSE_NS = 20
DCLK_PERIOD_NS = 34  # 30 MHz is 33.3 ns
LE_PULSE_NS = 15
SETUP_NS = 5
HOLD_NS = 5

LONG_AGO_NS = -(10**9)


class Serial:
    """Calls `on_key(clocks with LE high)` as LE falls; the callee then calls `restart`."""

    def __init__(
        self,
        clock: Clock,
        nets: Mapping[str, Net],
        count: int,
        on_key: Callable[[int], None],
        on_violation: Callable[[str, str], None],
    ) -> None:
        self.bits = 0  # all that DIN has carried lately, the newest in bit 0
        self.clocks = 0  # since the last key
        self.awake_ns: float = 0  # DOUT stays low until then
        self._clock = clock
        self._on_key = on_key
        self._on_violation = on_violation
        self._din = nets["mosi"]
        self._dout = nets.get("miso") or Net("miso")
        self._longest = 256 * count
        self._mask = (1 << self._longest) - 1
        self._rises: deque[int] = deque(maxlen=2 * self._longest)
        self._rose_ns = self._fell_ns = self._din_ns = self._le_ns = LONG_AGO_NS
        self._clocks_before_le = 0
        self._echo_bit = 16 * count - 1
        self._answer = self._answer_bits = self._dout_bit = 0
        self._reported: set[str] = set()
        self._dout.drive(0)
        nets["sck"].watch(self._on_dclk)
        nets["mosi"].watch(self._on_din)
        nets["le"].watch(self._on_le)

    def restart(self, echo_delay: int | None, answer: int = 0, answer_bits: int = 0) -> None:
        """Begin a transfer, in which DOUT gives `answer` and then DIN, `echo_delay` clocks late."""
        self.clocks = self._clocks_before_le = 0
        self._reported.clear()
        self.route(echo_delay, answer, answer_bits)

    def route(self, echo_delay: int | None, answer: int = 0, answer_bits: int = 0) -> None:
        """Choose what DOUT gives. With no `echo_delay` the chain is broken, and echoes nothing."""
        self._echo_bit = self._longest if echo_delay is None else echo_delay - 1
        self._answer, self._answer_bits = answer, answer_bits
        first = answer >> answer_bits - 1 if answer_bits else self.bits >> self._echo_bit
        self._dout_bit = first & 1 if self._clock.now >= self.awake_ns else 0
        self._dout.drive(self._dout_bit)

    def power(self, awake_ns: float) -> None:
        self.awake_ns = awake_ns
        self.bits = 0

    def transfer(self, needed: int) -> tuple[int, int]:
        """When the transfer that has just ended began, and its clocks.

        Spare clocks count only if they run straight into the `needed` ones: those before
        a pause were something else, such as the answer to a read.
        """
        rises = self._rises
        known = min(self.clocks, len(rises))
        clocks = min(needed, known)
        if 1 < clocks < known:
            pause_ns = 2 * (rises[1 - clocks] - rises[-clocks])
            while clocks < known and rises[-clocks] - rises[-clocks - 1] <= pause_ns:
                clocks += 1
        return rises[-clocks], clocks

    def _on_dclk(self, level: int) -> None:
        now = self._clock.now
        if level:
            if (
                now - self._fell_ns < DCLK_PULSE_NS
                or now - self._rose_ns < DCLK_PERIOD_NS
                or now - self._din_ns < SETUP_NS
                or now - self._le_ns < SETUP_NS
            ):
                self._explain_early_rise(now)
            self._rose_ns = now
            self._rises.append(now)
            self.bits = (self.bits << 1 | self._din.level) & self._mask
            self.clocks += 1
            return
        if now - self._rose_ns < DCLK_PULSE_NS:
            self._check("dclk_pulse", "DCLK high", now - self._rose_ns, DCLK_PULSE_NS)
        self._fell_ns = now
        left = self._answer_bits - self.clocks
        bit = (self._answer >> left - 1 if left > 0 else self.bits >> self._echo_bit) & 1
        if bit != self._dout_bit and now >= self.awake_ns:
            self._dout_bit = bit
            self._dout.drive(bit)

    def _on_din(self, level: int) -> None:
        self._din_ns = now = self._clock.now
        if now - self._rose_ns < HOLD_NS:
            self._check("hold", "DIN hold", now - self._rose_ns, HOLD_NS)

    def _on_le(self, level: int) -> None:
        now = self._clock.now
        width_ns, self._le_ns = now - self._le_ns, now
        if now - self._rose_ns < HOLD_NS:
            self._check("hold", "LE hold", now - self._rose_ns, HOLD_NS)
        if level:
            self._clocks_before_le = self.clocks
        elif key := self.clocks - self._clocks_before_le:
            self._check("le_pulse", "LE high", width_ns, LE_PULSE_NS)
            self._on_key(key)

    def _explain_early_rise(self, now: int) -> None:
        self._check("dclk_pulse", "DCLK low", now - self._fell_ns, DCLK_PULSE_NS)
        self._check("dclk_rate", "DCLK period", now - self._rose_ns, DCLK_PERIOD_NS)
        self._check("setup", "DIN set-up", now - self._din_ns, SETUP_NS)
        self._check("setup", "LE set-up", now - self._le_ns, SETUP_NS)

    def _check(self, rule: str, what: str, got_ns: int, least_ns: int) -> None:
        # Once a transfer, or a fast clock would log thousands.
        if got_ns < least_ns and rule not in self._reported:
            self._reported.add(rule)
            self._on_violation(rule, f"{what} is {got_ns} ns, under {least_ns} ns (Table 5)")
