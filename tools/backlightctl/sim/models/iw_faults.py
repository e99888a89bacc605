"""An iW chip's LED strings, their protection (§10), and the registers that report it."""

from collections.abc import Callable

from backlightctl.sim.models.registers import Registers

DETECT_PERIODS = 8
RECOVER_NS = 200_000_000  # §10 says only "within 0.5 secs"
INTERRUPTS = ("ot", "led_open", "led_short", "mis_vsync")


class Protection:
    """`broken` is the state of the LEDs, so it outlasts a reset of the chip."""

    def __init__(self, registers: Registers, channels: int, flagged: Callable[[], None]) -> None:
        self.broken: dict[str, set[int]] = {"open": set(), "short": set()}
        self.registers = registers
        self._channels = channels
        self._flagged = flagged
        self.reset()

    def reset(self) -> None:
        self.wanted = (1 << self._channels) - 1  # ch_en, as the host has left it
        self.enabled = 0  # ch_en: clear until calibration turns the channels on (§12.1)
        self._latched: dict[str, set[int]] = {"open": set(), "short": set()}
        self._periods: dict[tuple[str, int], int] = {}
        self._mended_ns: dict[int, int] = {}

    def enable_channels(self) -> None:
        """Bring ch_en and the iW7032's status bits up to date."""
        self.enabled = self.wanted
        for kind, channels in self._latched.items():
            self.registers.put(f"led_{kind}", bool(channels))
            for channel in channels:
                self.enabled &= ~(1 << channel)
        self.registers["ch_en"] = self.enabled

    def flag(self, interrupt: str) -> None:
        self.registers.put(f"{interrupt}_int_src", 1)
        self._flagged()

    def interrupting(self) -> bool:
        get = self.registers.get
        return any(get(f"{name}_int_src") and not get(f"{name}_int_msk") for name in INTERRUPTS)

    def end_period(self, now: int, lit: Callable[[int], bool], calibrating: bool) -> None:
        """Count the VSYNC period that has just ended. Start-up does not look for shorts."""
        counted, self._periods = self._periods, {}
        for kind in ("open",) if calibrating else ("open", "short"):
            for channel in sorted(self.broken[kind]):
                if lit(channel):
                    periods = self._periods[kind, channel] = counted.get((kind, channel), 0) + 1
                    if periods >= DETECT_PERIODS:
                        self._trip(kind, channel)
        if self._latched["open"] and self.registers["auto_rcv_en"]:
            self._recover(now)

    def end_calibration(self) -> None:
        """A real calibration lasts long enough to find every open string."""
        for channel in sorted(self.broken["open"]):
            self._trip("open", channel)

    def _trip(self, kind: str, channel: int) -> None:
        if self.enabled >> channel & 1 and not self.registers.get(f"dis_{kind}_prot"):
            self._latched[kind].add(channel)
            self.registers[f"led_{kind}_idx"] = channel
            self.enable_channels()
            self.flag(f"led_{kind}")

    def _recover(self, now: int) -> None:
        mended = self._latched["open"] - self.broken["open"]
        self._mended_ns = {channel: self._mended_ns.get(channel, now) for channel in mended}
        for channel in mended:
            if now - self._mended_ns[channel] >= RECOVER_NS:
                del self._mended_ns[channel]
                self._latched["open"].remove(channel)
                self.enable_channels()
