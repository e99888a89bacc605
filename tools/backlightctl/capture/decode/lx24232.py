"""The LX24232: a chain of shift registers, whose packets the MOD pins tell apart (Table 2)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from backlightctl.capture.decode.decoder import Decoder, Fields, Keys, Options, channels_in, unused
from backlightctl.capture.spi import Bus, to_words
from backlightctl.sim.models import lx24232_bus as wire
from backlightctl.sim.models import lx24232_fields as layout
from backlightctl.sim.models.lx24232_bus import CONFIG, DUTY, PACKET_BITS, PHASE
from backlightctl.sim.models.lx24232_chip import BOND_OHM, CYCLE, SETTLING_US

_CLK_HZ = (3.5e6, 8.192e6)
_COUNT_MV = 2000 / 128  # of the ADC
_DOUBLED = 0xB4  # DBL_PSEL_CLK
_WORDS = {
    "vsync_edge": ("falling", "rising"),
    "vsync_mode": ("free-running", "restarted by SYNC_IN"),
    "glb_tmp_ov": ("protection on", "protection off"),
}


class Lx24232(Decoder):
    NAME = "lx24232"
    CHANNELS = layout.CHANNELS
    MAY_HAVE = ("miso", "vsync", "mod0", "mod1", "clk")
    LEVEL_NAME = "dtc_{0:02}"
    ROUTINE = frozenset(layout.CONTROL)

    def __init__(self, bus: Bus, options: Options) -> None:
        super().__init__(bus, options)
        if not {"mod0", "mod1"} <= bus.roles.wires.keys():
            self.notes.append("A MOD wire that was not found is taken to be low.")

    def find_count(self) -> int:
        return self.usual_count(self.bus.whole()["bits"] // PACKET_BITS[DUTY], 8)

    def _mode(self, transfer: np.void) -> int:
        wires, first = self.bus.roles.wires, self.bus.clocks[transfer["at"] :][:1]
        return sum(int(wires[f"mod{n}"].at(first)[0]) << n for n in (0, 1) if f"mod{n}" in wires)

    def take(self, transfer: np.void) -> None:
        mode, bits = self._mode(transfer), self.bus.bits(transfer)
        size = PACKET_BITS[mode]
        reached = min(self.count, len(bits) // size)
        if len(bits) % 8 or not reached or mode not in (DUTY, PHASE, CONFIG):
            self.odd += 1
            return
        self.odd += bool(len(bits) % size)
        packets = bits[len(bits) - reached * size :].reshape(reached, size)[
            ::-1
        ]  # chip 0's is last
        values = to_words(packets[:, : 12 * self.CHANNELS], 12)
        for chip, packet in enumerate(np.packbits(packets, axis=1)):
            word = int.from_bytes(packet.tobytes())
            if mode == CONFIG:
                self.write(transfer, chip, layout.unpack(layout.CONFIGURATION, word))
            elif mode == PHASE:
                phases = {f"pd_{n:02}": value for n, value in enumerate(values[chip].tolist())}
                self.write(transfer, chip, phases)
            else:
                fields = layout.unpack(layout.CONTROL, word & (1 << 64) - 1)
                # With several PWM cycles in a frame, its packet comes again to turn VSYNC_MODE on.
                again = fields["vsync_mode"] > self.fields[chip].get("vsync_mode", 1)
                self.write(transfer, chip, fields)
                if not (again and np.array_equal(self.codes[chip], values[chip])):
                    self.codes[chip] = values[chip]
                    self.update(transfer["start_ns"], transfer["end_ns"], chip)

    def vsync_level(self) -> int:
        return self.fields[0].get("vsync_edge", 1)

    def _likely_clock_hz(self) -> float:
        """CLK, or failing that a rate that makes whole PWM cycles in a frame (Eq. 1)."""
        fields = self.fields[0]
        hz = self.pace.vsync_hz or self.pace.hz
        if (known := self.clock_hz()) or not hz or "pwm_frdiv" not in fields:
            return known or 4_915_200
        one = hz * CYCLE * (fields["pwm_frdiv"] + 1)
        hint = np.clip(fields["adc_vdsta"] / SETTLING_US * 1e6, *_CLK_HZ)
        return float(np.clip(one * max(1, round(hint / one)), *_CLK_HZ))

    def _count_us(self, fields: Fields) -> float:
        return (fields["pwm_frdiv"] + 1) * 1e6 / self._likely_clock_hz()

    def _current_ma(self, fields: Fields, ohm: float) -> float:
        """Eq. 6."""
        sinks = 2 if fields["dbl_psel_clk"] == _DOUBLED else 1
        return round(sinks * fields["glb_curr"] / (0.7168 * (ohm + BOND_OHM)), 1)

    def meaning(self, name: str, value: int, fields: Fields) -> str | None:
        about = "" if self.clock_hz() else "about "
        if name == "glb_curr":
            if self.options.ohm:
                return f"{self._current_ma(fields, self.options.ohm):g} mA"
            return f"{value / 0.7168:.0f} mV across each sense resistor; --ohm gives mA"
        if name in ("glb_prten", "adc_skip"):
            return channels_in(value, self.CHANNELS)
        if name == "adc_uv":
            return f"{value * _COUNT_MV:.0f} mV"
        if name == "adc_vdsta":
            return f"{about}{value * 1e6 / self._likely_clock_hz():.2g} us"
        if name == "pwm_frdiv":
            return f"PWM at {about}{1e6 / CYCLE / self._count_us(fields):.4g} Hz"
        if name.startswith(("pd_", "adc_on_dly", "cnt_wrap_val")) and "pwm_frdiv" in fields:
            return f"{about}{value * self._count_us(fields):.0f} us"
        return _WORDS[name][value] if name in _WORDS else None

    def keys(self, chips: Sequence[Fields]) -> Keys:
        fields, ohm, hz = chips[0], self.options.ohm, self.pace.vsync_hz or self.pace.hz

        def phases() -> list[int]:
            return [each[f"pd_{n:02}"] for each in chips for n in range(self.CHANNELS)]

        def phases_us() -> list[float] | None:
            off, codes = unused(chips, "glb_prten", self.CHANNELS) or (), phases()
            turns = np.reshape(codes, (len(chips), -1)).T.ravel()
            if np.abs(turns - np.linspace(0, turns[-1], len(turns))).max() < 2:
                return None  # an even stagger, or none
            return [
                round(code * self._count_us(fields), 1)
                for channel, code in enumerate(codes)
                if channel not in off
            ]

        def pwm_hz() -> float | None:
            cycles = round(1e6 / CYCLE / self._count_us(fields) / hz) if hz else 1
            return round(cycles * hz, 1) if hz and cycles > 1 else None

        clock_hz = self.clock_hz()
        return {
            "vsync.edge": lambda: _WORDS["vsync_edge"][fields["vsync_edge"]],
            "zones.unused": lambda: unused(chips, "glb_prten", self.CHANNELS),
            "drive.rsense_ohm": lambda: ohm,
            "drive.current_ma": lambda: ohm and self._current_ma(fields, ohm),
            "drive.clk_hz": lambda: clock_hz and round(clock_hz, -2),
            "drive.pwm_hz": pwm_hz,
            "drive.doubled": lambda: fields["dbl_psel_clk"] == _DOUBLED,
            "drive.stagger": lambda: any(phases()),
            "drive.phases_us": phases_us,
            "drive.open_mv": lambda: round(fields["adc_uv"] * _COUNT_MV),
            "drive.protect": lambda: not fields["glb_tmp_ov"],
            "drive.sync_out": lambda: not fields["sync_out_disable"],
        }

    def least_ns(self) -> dict[str, tuple[float, str]]:
        clk_ns = 1e9 / (self.clock_hz() or _CLK_HZ[1])
        least = {
            "sck_rate": wire.SCK_PERIOD_NS,
            "select_setup": wire.FIRST_SCK_CLKS * clk_ns,
            "select_hold": wire.HOLD_NS,
            "select_gap": wire.BETWEEN_PACKETS_CLKS * clk_ns,
            "mod_setup": wire.MOD_SETUP_CLKS * clk_ns,
            "data_setup": wire.SETUP_NS,
            "data_hold": wire.HOLD_NS,
        }
        return {rule: (ns, "Table 1") for rule, ns in least.items()}

    def soldered(self) -> dict[str, Any]:
        return {"rsense_ohm": self.options.ohm or 100, "clk_hz": self._likely_clock_hz()}

    def unjudged(self) -> set[str]:
        rules = {"sdi_setup", "sdi_hold", "cs_hold", "packet_gap", "first_sck"}  # timing.py's
        rules |= set() if self.clock_hz() else {"adc_settling", "pwm_rate"}
        return rules | ({"start_up"} if self.begins_among_frames() else set())
