"""One LED7708: its registers, its dimming and its fault flags."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from backlightctl.errors import ToolError
from backlightctl.sim.models.led7708_sync import SyncInput
from backlightctl.sim.models.panel import Output
from backlightctl.sim.wires import Clock

# Tables 14 and 15, from bit 0 up. Bit 15 of both is DEST.
DEVCFG_BITS = (
    "den edmi ovfw otaf ocad scad cfp rwas dts0 dts1 gsme crs ovrs ovre sdms".split(),
    "adj0 adj1 adj2 adj3 adj4 adj5 cgrs lat16 lat17 bdfs brls dtin dass dsys csrd".split(),
)
PLACES = {name: (n, bit) for n, names in enumerate(DEVCFG_BITS) for bit, name in enumerate(names)}
READ_ONLY = (sum(1 << PLACES[name][1] for name in ("edmi", "ovfw", "otaf", "cfp", "ovrs")), 0)
LOCKED = ("crs", "sdms", "dsys")  # §8.5.11
DEST = 0x8000
RESET_VALUES = {"devcfg0": 0x0002, "devcfg1": 0x0040, "chsel": 0, "gslat": 0, "brt": 0}  # Table 19

SHORT_THRESHOLD_V = (math.inf, 3.4, 6.8, 8.4)  # Table 16
DETECT_ON_TIME_S = 10e-6  # §8.7.4
SHUTDOWN_C = 150  # §8.7.2
# §8.1, by SDMS. Guess: the supply's own ramp takes no time, and the last step 1 ms.
SOFT_START_DARK_NS = (1_000_000, 0)
SOFT_START_NS = (2_000_000, 8_000_000)


class Surroundings(Protocol):
    """What all the chips of a chain share."""

    clock: Clock
    sync: SyncInput
    gsck_hz: float
    riseth_ohm: float
    on_first_dtin: int
    repeats_between_pulses: bool
    ovfw_holds: bool
    short_v: float
    hot_c: float
    powered: bool
    reset_values: Mapping[str, int]


@dataclass
class Causes:
    """What is wrong with a chip or its LEDs. A reset mends none of it."""

    open: int = 0  # a bit for each channel
    short: int = 0
    over_temperature: int = 0
    over_voltage: int = 0
    dead: int = 0


class Chip:
    def __init__(self, world: Surroundings) -> None:
        self._world = world
        self.causes = Causes()
        self.unwritten: set[int] = set()  # DEVCFG registers that a brown-out has wiped
        self.false_chsta: list[int] = []  # wrong bits for each coming reading
        self.false_with_edmi = False
        self.reset()

    def reset(self, left_with: Mapping[str, int] | None = None) -> None:
        values = {**RESET_VALUES, **self._world.reset_values, **(left_with or {})}
        self._devcfg = [values[f"devcfg{n}"] & ~(DEST | READ_ONLY[n]) for n in (0, 1)]
        self.chsel, self.gslat, self.dest = values["chsel"], values["gslat"], 0
        self.incoming = [0] * 16  # the words of a 16×16 frame so far
        self._buffer: tuple[int, ...] = (values["brt"],) * 16
        self._brt: tuple[int, ...] = self._buffer
        self._latched_ns = self._enabled_ns = 0
        self._clear_flags()

    def wake(self) -> None:
        """LREN has moved and the registers have survived: only the soft start and flags restart."""
        self._enabled_ns = self._world.clock.now
        self._clear_flags()

    def _clear_flags(self) -> None:
        self._open = self._short = self._suspect = self._disconnected = 0
        self._over_voltage = self._overheated = False

    # Registers

    def bit(self, name: str) -> int:
        """A writable bit of DEVCFG0 or DEVCFG1."""
        register, bit = PLACES[name]
        return self._devcfg[register] >> bit & 1

    def read(self, name: str) -> int:
        if name in PLACES:
            register, bit = PLACES[name]
            return self.devcfg(register) >> bit & 1
        if name in ("devcfg0", "devcfg1"):
            return self.devcfg(int(name[-1]))
        if name in ("chsel", "chsta", "gslat", "latency", "adj", "dts"):
            return int(getattr(self, name))
        if name.startswith("brt") and name[3:].isdecimal() and 1 <= int(name[3:]) <= 16:
            self._settle()
            return self._brt[int(name[3:]) - 1]
        raise ToolError(f"the LED7708 has no field {name!r}")

    def answer(self, names: tuple[str, ...]) -> list[int]:
        """Registers as they go out on DOUT, which uses up one false reading of CHSTA."""
        words = [self.read(name) for name in names]
        if self.false_chsta:
            words[names.index("chsta")] |= self.false_chsta.pop()
        return words

    def flip(self, name: str, bit: int) -> None:
        if name not in ("devcfg0", "devcfg1", "chsel", "gslat") or not 0 <= bit < 16:
            raise ToolError(f"no bit {bit} of {name}: choose devcfg0, devcfg1, chsel or gslat")
        if name == "chsel":
            self.write_chsel(self.chsel ^ 1 << bit)
        elif name == "gslat":
            self.gslat ^= 1 << bit
        else:
            register = int(name[-1])
            self._devcfg[register] ^= 1 << bit & ~(DEST | READ_ONLY[register])

    def devcfg(self, register: int) -> int:
        """As the chip answers. Guess: with DEST in bit 15."""
        if register:
            return DEST | self._devcfg[1]
        optimised = self._optimised()
        flags = {
            "edmi": not optimised or self._suspect or self.false_with_edmi and self.false_chsta,
            "ovfw": self._open if self._world.ovfw_holds else self._open & ~self._disconnected,
            "otaf": self.causes.over_temperature,
            "cfp": self._over_voltage or self._overheated,
            "ovrs": optimised,
        }
        return self._devcfg[0] | sum(1 << PLACES[name][1] for name, on in flags.items() if on)

    def write_devcfg(self, word: int) -> list[str]:
        """Returns the locked bits that the word tried, and failed, to change."""
        self._settle()
        register = self.dest = word >> 15
        word &= ~(DEST | READ_ONLY[register])
        was_enabled = self.bit("den")
        refused = []
        for name in LOCKED:
            home, bit = PLACES[name]
            if was_enabled and home == register and word >> bit & 1 != self.bit(name):
                refused.append(name)
                word ^= 1 << bit
        self._devcfg[register] = word
        if not self.bit("den"):
            self._clear_flags()  # §8.5.10, §8.5.11
            self.take_frame()
        elif not was_enabled:
            self._enabled_ns = self._world.clock.now
        return refused

    def write_chsel(self, word: int) -> None:
        """§8.5.10: a disabled channel's status is forced low."""
        self.chsel = word
        self._open &= word
        self._short &= word
        self._disconnected &= word

    @property
    def chsta(self) -> int:
        return self._open | self._short

    @property
    def adj(self) -> int:
        return self._devcfg[1] & 0x3F  # plain binary: Eq. 19 misprints the weight of ADJ3

    @property
    def dts(self) -> int:
        return self.bit("dts1") << 1 | self.bit("dts0")

    @property
    def latency(self) -> int:
        return self.bit("lat17") << 17 | self.bit("lat16") << 16 | self.gslat

    @property
    def code_bits(self) -> int:
        return 16 if self.bit("brls") else 12

    @property
    def frame_bits(self) -> int:
        """The length of this chip's stage for a global latch (Table 13)."""
        return 16 * self.code_bits if self.bit("bdfs") else 16

    @property
    def cycle_clocks(self) -> int:
        return self.latency + (1 << self.code_bits)

    @property
    def current_ma(self) -> float:
        """Eq. 12, 17 and 18."""
        gain = 1 + self.adj * 0.5 / 64 if self.bit("cgrs") else 0.75 + self.adj * 0.25 / 64
        return 1200e3 / self._world.riseth_ohm * gain

    # Brightness

    def latch_frame(self, stage: int) -> tuple[int, ...]:
        """The global latch. Returns the codes received, channel 0 first."""
        self._settle()
        bits = self.code_bits
        top = (1 << bits) - 1
        if self.bit("bdfs"):
            # BRT16 goes first, so BRT01 ends in the lowest bits.
            self._buffer = tuple([stage >> shift & top for shift in range(0, 16 * bits, bits)])
        else:
            self.incoming[0] = stage
            self._buffer = tuple([word & top for word in self.incoming])
        self._latched_ns = self._world.clock.now
        at_edge = self.bit("dsys") and self._latched_ns == self._world.sync.rose_ns
        # Guess: while DEN is clear there is no cycle for DASS to wait for.
        if at_edge or not (self.bit("dass") and self.bit("den")):
            self.take_frame()
        return self._buffer

    def take_frame(self) -> None:
        self._brt = self._buffer

    def _settle(self) -> None:
        """With DASS, take the frame if a cycle has ended by itself since it came."""
        world, sync = self._world, self._world.sync
        if self._brt is self._buffer or not world.gsck_hz:
            return
        origin_ns = self._enabled_ns
        after_ns: float = self._latched_ns
        if self.bit("dsys"):
            if sync.high or sync.fell_ns < self._enabled_ns:
                return
            origin_ns = sync.fell_ns
            if not world.repeats_between_pulses:
                after_ns = max(after_ns, sync.overdue_ns)
        cycle_ns = self.cycle_clocks * 1e9 / world.gsck_hz
        if origin_ns + math.ceil((after_ns - origin_ns) / cycle_ns) * cycle_ns <= world.clock.now:
            self.take_frame()

    def _codes(self, frame: tuple[int, ...]) -> list[int]:
        top = (1 << self.code_bits) - 1
        return [code & top for code in (frame if self.bit("gsme") else frame[:1] * 16)]

    def set_to_light(self) -> bool:
        """Whether a channel is lit, or will be once a cycle starts."""
        return self._running() and any(
            code and self.chsel >> channel & 1
            for frame in (self._brt, self._buffer)
            for channel, code in enumerate(self._codes(frame))
        )

    def outputs(self) -> list[Output]:
        cut = self.causes.open | self._disconnected
        current_ma = self.current_ma
        return [
            Output(code, 0.0 if cut >> channel & 1 else duty, current_ma)
            for channel, (code, duty) in enumerate(self._drive())
        ]

    def _running(self) -> bool:
        too_hot = self.causes.over_temperature and self._world.hot_c >= SHUTDOWN_C
        return bool(self._world.powered and self.bit("den")) and not (self._over_voltage or too_hot)

    def _drive(self) -> list[tuple[int, float]]:
        """Each channel's code and duty, were its LEDs sound."""
        self._settle()
        age_ns = self._world.clock.now - self._enabled_ns
        started = self._running() and age_ns >= SOFT_START_DARK_NS[self.bit("sdms")]
        selected = self.chsel if started else 0
        codes = self._codes(self._brt)
        duties = {code: self._duty(code) for code in set(codes) if code and selected}
        return [
            (code, duties[code] if code and selected >> channel & 1 else 0.0)
            for channel, code in enumerate(codes)
        ]

    def _duty(self, code: int) -> float:
        world, sync = self._world, self._world.sync
        triggered = self.bit("dsys")
        pulsing = sync.period_ns and world.clock.now <= sync.overdue_ns
        if triggered and (sync.fell_ns < self._enabled_ns or sync.high and not pulsing):
            return 0.0  # Table 22: only a falling edge starts a cycle
        if not world.gsck_hz:
            return 1.0  # guess, the unsafe case: the counter has stopped in the on-phase
        cycle = self.cycle_clocks
        if not (triggered and pulsing):
            return code / cycle  # guess, the unsafe case: without pulses the cycle repeats
        clocks = sync.low_ns * world.gsck_hz / 1e9  # then the rising edge cuts it off
        whole, rest = divmod(clocks, cycle) if world.repeats_between_pulses else (0.0, clocks)
        on_at = self.latency if self.bit("dtin") == world.on_first_dtin else cycle - code
        on_clocks = whole * code + min(max(rest - on_at, 0), code)
        return on_clocks * 1e9 / world.gsck_hz / sync.period_ns

    # Faults

    def _regulating(self) -> bool:
        age_ns = self._world.clock.now - self._enabled_ns
        return bool(self.bit("ovre")) and age_ns >= SOFT_START_NS[self.bit("sdms")]

    def _optimised(self) -> bool:
        """OVRS. An open string drives the supply to its top, and no load to its bottom (§8.3.1)."""
        pulling_up = (self._suspect & self.causes.open | self._open) & ~self._disconnected
        return self._regulating() and not pulling_up and any(duty for _, duty in self._drive())

    def protect(self) -> None:
        """§8.7.1 and §8.7.2."""
        if self.bit("den"):
            self._over_voltage |= bool(self.causes.over_voltage)
            if self.causes.over_temperature and self._world.hot_c >= SHUTDOWN_C:
                self._overheated = True

    def needs_detection(self) -> bool:
        stale = self.chsta & ~self._disconnected
        return bool(self.causes.open or self.causes.short or self._suspect or stale)

    def detect(self) -> None:
        """One round of §8.7.4. A fault is flagged when two rounds running have seen it."""
        seen = 0
        if self._regulating():
            for channel, (code, duty) in enumerate(self._drive()):
                if duty and code >= DETECT_ON_TIME_S * self._world.gsck_hz:
                    seen |= 1 << channel
        seen &= ~self._disconnected
        opens = self.causes.open & seen
        shorts = self.causes.short & seen & ~opens
        if self._world.short_v <= SHORT_THRESHOLD_V[self.dts]:
            shorts = 0
        # §8.5.10: each round overwrites the status of the channels that it can see.
        self._open = self._open & ~seen | opens & (self._suspect | self._open)
        if opens:
            shorts = 0  # masked while the supply is out of regulation
        else:
            self._short = self._short & ~seen | shorts & (self._suspect | self._short)
        self._suspect = (opens | shorts) & ~self.chsta
        self._disconnected |= self._open * self.bit("ocad") | self._short * self.bit("scad")

    def flags(self) -> int:
        """A bit for each thing that pulls XFLT low (Table 24)."""
        if self.causes.dead:
            return 0
        chsta = self.chsta | (self.false_chsta[-1] if self.false_chsta else 0)
        return chsta | self._over_voltage << 16 | self.causes.over_temperature << 17
