"""The AS3820: a header that names one device of a chain or all of them, then bytes (§8.8.4)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from backlightctl.capture.decode.decoder import (
    Decoder,
    Fields,
    Keys,
    Options,
    RegisterFile,
    channels_in,
    raw_fields,
    unused,
)
from backlightctl.capture.spi import Bus
from backlightctl.sim.models import as3820_bus as wire
from backlightctl.sim.models import as3820_registers as table
from backlightctl.sim.models.as3820 import MOST_CHIPS
from backlightctl.sim.models.as3820_bus import OWN_DATA, SAME_DATA, Header
from backlightctl.sim.models.registers import Registers

_OSCILLATOR_HZ = 500e3  # §6
_NO_SETTINGS = {0x00, *table.CLEARED_BY_ONES}  # 0x00 only starts a block (§9)
_PIN = ("open drain", "push-pull", "input", "no effect")
_WORDS = {
    "dacref": ("500 mV", "800 mV"),
    "slew_rate": tuple(f"250 mV in {us} us" for us in (16, 8, 4, 2)),
    "vtrip": tuple(f"{sixths}/6 of VDD" for sixths in (5, 4, 3, 2)),
    "fbcount_dn_time": tuple(f"{us} us" for us in (512, 2048, 4096, 8192)),
    "fbcount_up_time": tuple(f"{us} us" for us in (1024, 256, 64, 16)),
    "comp_level": tuple(f"{min(13, 2 + code)} V" for code in range(16)),
    "clocksrc0": ("the oscillator", "HSYNC"),
    "clocksrc1": ("as clocksrc0 says", "the DPLL"),
    "vsyncedge": ("rising", "falling"),
    "update_mode": ("at once", "at VSYNC"),
    "xfault_config": _PIN,
    "mode3d_config": _PIN,
    "dcdcen_config": _PIN,
}
# Fields that no key of their own sets, for `[drive.registers]`
_RAW = (
    "autotoff_uv retrial_open autotoff_ot mode3d fb_sel fb_ac_off ib_comp dacref_buffer slew_rate "
    "vtrip fbcount_dn_time fbcount_up_time bist_retrial bist_steptime autotoff_bist bist_wait "
    "bistmaxstep comp_retrial autotoff_comp"
).split()


class As3820(Decoder):
    NAME = "as3820"
    CHANNELS = table.CHANNELS
    MAY_HAVE = ("miso", "vsync", "hsync")
    LEVEL_NAME = "pwm{1}ht"
    ROUTINE = frozenset({"lockunlock", "short_bist_en"})

    def __init__(self, bus: Bus, options: Options) -> None:
        super().__init__(bus, options)
        self._written, self._read = (
            [RegisterFile(_registers()) for _ in range(self.count)] for _ in range(2)
        )
        self._high_times = np.zeros((self.count, len(table.HIGH_TIMES)), np.uint8)
        self._locked = [0] * self.count  # the groups that are known to be

    def find_count(self) -> int:
        """The longest chain that a write addresses, on each select (§8.8.2)."""
        devices, shares = [1], []
        for transfer in self.bus.whole()[:5000]:
            data = np.packbits(self.bus.bits(transfer)).tobytes()
            if (header := Header.parse(data)) and not header.read and header.data_bytes:
                if header.device == OWN_DATA and header.data_bytes > 2:
                    shares.append(round((len(data) - header.length) / (header.data_bytes + 1)))
                elif not header.broadcast and len(data) - header.length >= header.device:
                    devices.append(header.device)
        self._chain = self.usual_count(np.array(shares or [max(devices)]), MOST_CHIPS)
        return self._chain * len(self.bus.roles.selects())

    def take(self, transfer: np.void) -> None:
        data = np.packbits(self.bus.bits(transfer)).tobytes()[: transfer["bits"] // 8]
        header = Header.parse(data)
        if not header or header.broadcast != (header.device in (SAME_DATA, OWN_DATA)):
            self.odd += any(data)
            return
        size, first = header.data_bytes, int(transfer["select"]) * self._chain
        self.odd += len(data) < header.length + size or bool(transfer["bits"] % 8)
        devices = (
            range(self._chain) if header.broadcast else range(self._chain)[header.device - 1 :][:1]
        )
        for device in devices:
            at = header.length + size * device * (header.device == OWN_DATA)
            if not header.read and at + size + device <= len(data):  # each chip delays by a byte
                self._write(transfer, first + device, header.address, data[at : at + size])
            elif header.read and not header.broadcast and "miso" in self.bus.roles.wires:
                answer = self.bus.words(transfer, role="miso")[at + self._chain :][:size].tolist()
                pairs = enumerate(answer, header.address)
                self.answers[first + device].update(self._read[first + device].store(pairs))

    def _write(self, transfer: np.void, chip: int, first: int, data: bytes) -> None:
        times = table.HIGH_TIMES
        low, high = max(first, times.start), min(first + len(data), times.stop)
        if low < high:
            pairs = self._high_times[chip]
            pairs[low - times.start : high - times.start] = list(data[low - first : high - first])
            self.codes[chip] = pairs.view("<u2") & 0xFFF
            channels = slice((low - times.start) // 2, (high - times.start + 1) // 2)
            self.update(transfer["start_ns"], transfer["end_ns"], chip, channels)
        words, fields = [], {}
        for address, byte in enumerate(data, first) if high - low < len(data) else ():
            if address == table.LOCKUNLOCK:  # Table 42
                fields["lockunlock"] = byte
                self._locked[chip] |= (byte >> 4 == 0xA) | (byte & 15 == 0xC) << 1
                self._locked[chip] &= ~((byte >> 4 == 0xC) | (byte & 15 == 0xA) << 1)
            elif table.LOCK_BITS.get(address, 0) & self._locked[chip]:
                if not self.notes:
                    self.notes.append("Writes to locked registers are left out, as the chip does.")
            elif address not in times and address not in _NO_SETTINGS:
                words.append((address, byte))
        self.write(transfer, chip, fields | self._written[chip].store(words))

    def chain_length(self) -> int:
        return self._chain

    def vsync_level(self) -> int:
        return 1 - self.fields[0].get("vsyncedge", 0)

    def _pwm_clock_hz(self, fields: Fields) -> float | None:
        """§8.2.1 and §8.2.2."""
        if fields.get("clocksrc1"):
            multiplier = fields.get("pllmulti" if fields["pll_per_sel"] else "pwmper", 0)
            return multiplier * (self.pace.vsync_hz or self.pace.hz or 0)
        return self.clock_hz() if fields.get("clocksrc0", 1) else _OSCILLATOR_HZ

    def meaning(self, name: str, value: int, fields: Fields) -> str | None:
        hz, ohm = self._pwm_clock_hz(fields), self.options.ohm
        if name == "dac":
            current = f"{_sense_mv(fields) / ohm:.4g} mA" if ohm else "--ohm gives mA"
            return f"{_sense_mv(fields):.4g} mV; {current}"
        if name in ("curr", "fb_on", "fb_sel"):
            return channels_in(value, self.CHANNELS, 1)
        if name == "lockunlock":
            return {0xCA: "unlock all", 0xAC: "lock all"}.get(value, f"{value:#04x}")
        if name == "pwmper" and hz and value:
            return f"PWM at {hz / value:.4g} Hz"
        if name.endswith("del") and hz:
            return f"{value * 1e6 / hz:.0f} us"
        return _WORDS[name][value] if name in _WORDS else None

    def keys(self, chips: Sequence[Fields]) -> Keys:
        fields, ohm, resets = chips[0], self.options.ohm, _registers()
        hz, clock_hz = self.pace.vsync_hz or self.pace.hz, self._pwm_clock_hz(fields)
        on_hsync = fields.get("clocksrc0") and not fields["clocksrc1"]
        if on_hsync and not clock_hz:
            self.notes.append("Its PWM counts HSYNC, which is not in the capture: see --clock-hz.")

        def pwm_hz() -> float | None:
            if not (hz and clock_hz and fields["pwmper"]):
                return None
            periods = round(clock_hz / fields["pwmper"] / hz)
            return round(periods * hz, 2) if periods > 1 else None

        def delays_us() -> list[float] | None:
            off = unused(chips, "curr", self.CHANNELS) or ()
            codes = [each[f"pwm{n + 1}del"] for each in chips for n in range(self.CHANNELS)]
            codes = [code for channel, code in enumerate(codes) if channel not in off]
            if not (clock_hz and any(codes) and fields["update_mode"]):  # §8.2.4
                return None
            return [round(code * 1e6 / clock_hz, 1) for code in codes]

        return {
            "vsync.edge": lambda: _WORDS["vsyncedge"][fields["vsyncedge"]],
            "vsync.on_loss": lambda: ("free-run", "dark")[fields["update_mode"]],
            "zones.unused": lambda: unused(chips, "curr", self.CHANNELS),
            "drive.rset_ohm": lambda: ohm,
            "drive.current_ma": lambda: ohm and round(_sense_mv(fields) / ohm, 1),
            "drive.hsync_hz": lambda: round(clock_hz, -2) if on_hsync and clock_hz else None,
            "drive.pwm_hz": pwm_hz,
            "drive.delays_us": delays_us,
            "drive.dcdcen": lambda: bool(fields["dcdcen"]),
            "drive.feedback": lambda: bool(fields["fb_on"] or not fields["curr"]),
            "drive.disconnect_open": lambda: bool(fields["autotoff_open"]),
            "drive.short_comparators": lambda: bool(fields["short_cmp_en"]),
            "drive.short_v": lambda: min(13, 2 + fields["comp_level"]),
            "drive.allow_unlisted": lambda: any(name.startswith("0x") for name in fields),
            "drive.registers": lambda: raw_fields(fields, _RAW, resets),
        }

    def least_ns(self) -> dict[str, tuple[float, str]]:
        least = {
            "sck_rate": wire.PERIOD_NS,
            "sck_high": wire.LEVEL_NS,
            "sck_low": wire.LEVEL_NS,
            "select_setup": wire.SETUP_NS,
            "select_hold": wire.HOLD_NS,
            "select_gap": wire.GAP_NS,
            "data_setup": wire.DATA_NS,
            "data_hold": wire.DATA_NS,
        }
        return {rule: (ns, "§8.9") for rule, ns in least.items()}

    def soldered(self) -> dict[str, Any]:
        return {"rset_ohm": self.options.ohm or 2.5, "hsync_hz": self.clock_hz() or 2e6}

    def unjudged(self) -> set[str]:
        rules = {"no_clock"}  # the model guesses when a DPLL has none
        unknown = not self._pwm_clock_hz(self.fields[0])
        return rules | ({"delay_too_long"} if unknown else set())


def _registers() -> Registers:
    return Registers(table.FIELDS, table.ADDRESSES, 8, {})


def _sense_mv(fields: Fields) -> float:
    """§8.1.6."""
    return (800 if fields.get("dacref") else 500) * fields["dac"] / 1024
