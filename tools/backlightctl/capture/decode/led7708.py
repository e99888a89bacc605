"""The LED7708: a chain of shift registers. How long LE is high says what to do (§8.5)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from backlightctl.capture.decode.decoder import Decoder, Fields, Keys, Options, channels_in, unused
from backlightctl.capture.spi import Bus, to_words
from backlightctl.sim.models import led7708 as model
from backlightctl.sim.models import led7708_serial as wire
from backlightctl.sim.models.led7708 import DATA_LATCH, GLOBAL_LATCH
from backlightctl.sim.models.led7708_chip import DEST, DEVCFG_BITS, READ_ONLY

_WRITES = {model.WRITE_CHSEL: "chsel", model.WRITE_GSLAT: "gslat", model.WRITE_DEVCFG: "devcfg"}
_SHORT_V = (0, 3.4, 6.8, 8.4)  # Table 16
_WORDS = {
    "den": ("off", "on"),
    "dts": ("no short detection", *(f"{volts} V" for volts in _SHORT_V[1:])),
    "rwas": ("300 mV window", "600 mV window"),
    "gsme": ("group dimming", "greyscale"),
    "crs": ("up to 45 mA", "from 40 mA"),
    "bdfs": ("16 words a frame", "packed frames"),
    "brls": ("12 bits", "16 bits"),
    "dass": ("levels act at once", "levels wait for the cycle's end"),
    "dsys": ("GSSY is an output", "GSSY is an input"),
}


class Led7708(Decoder):
    NAME = "led7708"
    CHANNELS = 16
    NEEDS = ("le",)
    MAY_HAVE = ("miso", "vsync", "gsck")
    WORD_BITS = 1  # a transfer may begin with any number of spare clocks
    LEVEL_NAME = "brt{1}"
    EN_RESETS = True

    def __init__(self, bus: Bus, options: Options) -> None:
        whole, latch = bus.whole(), bus.roles.wires["le"]
        rises, past = latch.edges_to(1), whole["at"] + whole["bits"]
        rose = np.concatenate([[0], rises])[np.searchsorted(rises, bus.clocks[past - 1], "right")]
        high = past - bus.clocks_before(rose.astype(rises.dtype))
        high[latch.at(bus.clocks[past - 1]) == 0] = 0
        self._keys = np.where(high > 0, high // 2, -1)  # Table 12
        self._packed_bits = 12
        super().__init__(bus, options)
        self._key_at = dict(zip(whole["at"].tolist(), self._keys.tolist(), strict=True))
        self._words: list[tuple[int, np.ndarray]] = []  # of the frame so far, each with its start
        self._formats: set[str] = set()

    def find_count(self) -> int:
        """By the shorter transfers: the answer to a read adds clocks to the one after it."""
        bits = self.bus.whole()["bits"]
        packed = bits[self._keys == GLOBAL_LATCH]
        words = bits[(self._keys >= 0) & (self._keys != GLOBAL_LATCH)]
        if np.sum(self._keys == DATA_LATCH) >= 15:
            return self.usual_count(bits[self._keys == DATA_LATCH] // 16, 8)
        frame = int(np.percentile(packed, 10, method="lower")) if len(packed) else 0
        counts = [frame // size for size in (192, 256) if frame and frame % size < 16]
        if len(words) and (len(counts) != 1 or not counts[0]):
            counts = [int(np.percentile(words, 10, method="lower")) // 16]
        if len(counts) > 1 and not self.options.count:
            self.notes.append(
                f"Its frames would fit {counts[1]} chips at 16 bits too: see --count."
            )
        count = self.usual_count(np.array(counts[:1], np.int64), 8)
        self._packed_bits = 16 if frame >= 256 * count else 12
        return count

    def take(self, transfer: np.void) -> None:
        key, bits = self._key_at[int(transfer["at"])], self.bus.bits(transfer)
        packed = key == GLOBAL_LATCH and self.fields[0].get("bdfs", len(bits) >= 192 * self.count)
        size = 16 * self.bits() if packed else 16
        if not 0 <= key <= model.WRITE_GSLAT or len(bits) < size * self.count:
            self.odd += 1
            self._words = []
            return
        stages = bits[-size * self.count :].reshape(self.count, size)[::-1]  # chip 0's is last
        first = transfer["at"] + transfer["bits"] - size * self.count
        start_ns = round(self.bus.clocks[first] * self.bus.roles.wires["sck"].tick_ns)
        words = to_words(stages, size // 16 if packed else 16)
        self._words.append((start_ns, words))
        if key == DATA_LATCH:
            return
        frame, self._words = self._words[-1 if packed else -16 :], []
        if key == GLOBAL_LATCH and (packed or len(frame) == 16):
            self._formats.add("packed" if packed else "words")
            self.codes[:] = np.hstack([each for _, each in frame])[:, ::-1]  # BRT16 comes first
            if self.fields[0].get("brls") == 0:
                self.codes &= 0xFFF
            for chip in range(self.count):
                self.update(frame[0][0], transfer["end_ns"], chip)
        elif key in _WRITES:
            for chip, word in enumerate(words[:, 0].tolist()):
                self.write(transfer, chip, _fields(_WRITES[key], word))

    def bits(self) -> int:
        if "brls" in self.fields[0]:
            return 16 if self.fields[0]["brls"] else 12
        return 16 if self.codes.max() > 0xFFF else self._packed_bits

    def _current_ma(self, fields: Fields, ohm: float) -> float:
        """Eq. 12."""
        return round(1200e3 / ohm * _gain(fields), 1)

    def meaning(self, name: str, value: int, fields: Fields) -> str | None:
        if name == "adj":
            ohm = self.options.ohm
            current = f"{self._current_ma(fields, ohm):g} mA" if ohm else "--ohm gives mA"
            return f"a gain of {_gain(fields):.4g}; {current}"
        if name == "gslat":
            clocks = value | fields.get("lat16", 0) << 16 | fields.get("lat17", 0) << 17
            hz = self.clock_hz()
            return f"a latency of {clocks} clocks" + (f", {clocks * 1e6 / hz:.0f} us" if hz else "")
        if name == "chsel":
            return channels_in(value, self.CHANNELS, 1)
        if name.startswith("devcfg"):
            return f"{value:#06x}"
        return _WORDS[name][value] if name in _WORDS else None

    def keys(self, chips: Sequence[Fields]) -> Keys:
        fields, ohm, hz = chips[0], self.options.ohm, self.clock_hz()

        def duty_percent() -> int | None:
            latency = fields["gslat"] | fields["lat16"] << 16 | fields["lat17"] << 17
            steps = 1 << self.bits()
            return round(100 * steps / (steps + latency)) if latency > steps / 10 else None

        return {
            "zones.unused": lambda: unused(chips, "chsel", self.CHANNELS),
            "drive.riseth_ohm": lambda: ohm,
            "drive.current_ma": lambda: ohm and self._current_ma(fields, ohm),
            "drive.gsck_hz": lambda: hz and round(hz, -2),
            "drive.mode": lambda: "scan" if duty_percent() else None,
            "drive.scan_duty_percent": duty_percent,
            "drive.bits": self.bits,
            "drive.format": lambda: max(self._formats) if len(self._formats) == 1 else None,
            "drive.dimming": lambda: ("group", "greyscale")[fields["gsme"]],
            "drive.sync": lambda: bool(fields["dsys"]),
            "drive.data_sync": lambda: bool(fields["dass"]),
            "drive.inverted": lambda: bool(fields["dtin"]),
            "drive.regulate": lambda: bool(fields["ovre"]),
            "drive.window_mv": lambda: (300, 600)[fields["rwas"]],
            "drive.short_v": lambda: _SHORT_V[fields["dts"]],
            "drive.disconnect_open": lambda: bool(fields["ocad"]),
            "drive.disconnect_short": lambda: bool(fields["scad"]),
            "drive.continuous_status": lambda: bool(fields["csrd"] or not fields["bdfs"]),
        }

    def least_ns(self) -> dict[str, tuple[float, str]]:
        least = {
            "sck_rate": wire.DCLK_PERIOD_NS - 1,
            "sck_high": wire.DCLK_PULSE_NS,
            "sck_low": wire.DCLK_PULSE_NS,
            "data_setup": wire.SETUP_NS,
            "data_hold": wire.HOLD_NS,
        }
        return {rule: (ns, "Table 5") for rule, ns in least.items()}

    def soldered(self) -> dict[str, Any]:
        return {"riseth_ohm": self.options.ohm or 20_000, "gsck_hz": self.clock_hz() or 1e6}

    def unjudged(self) -> set[str]:
        rules = {"dclk_pulse", "dclk_rate", "le_pulse", "setup", "hold"}  # timing.py's
        rules |= set() if self.options.ohm else {"over_current", "current_range"}
        return rules | (set() if "bdfs" in self.fields[0] else {"latch_count"})


def _gain(fields: Fields) -> float:
    """Eq. 17 and 18."""
    return 1 + fields["adj"] / 128 if fields["cgrs"] else 0.75 + fields["adj"] / 256


def _fields(register: str, word: int) -> dict[str, int]:
    """Tables 14 and 15, with ADJ and DTS as numbers."""
    if register != "devcfg":
        return {register: word}
    number = word >> 15
    fields = {f"devcfg{number}": word & ~DEST}
    for bit, name in enumerate(DEVCFG_BITS[number]):
        if name[:3] in ("adj", "dts"):
            fields[name[:3]] = fields.get(name[:3], 0) | (word >> bit & 1) << int(name[3])
        elif not READ_ONLY[number] >> bit & 1:
            fields[name] = word >> bit & 1
    return fields
