"""The iW7023 and iW7032: a select for each chip, a command, and then words (§12, §13.1)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from backlightctl.capture.decode.decoder import (
    Decoder,
    Fields,
    Keys,
    Options,
    RegisterFile,
    channels_in,
    raw_fields,
)
from backlightctl.capture.spi import Bus
from backlightctl.errors import ToolError
from backlightctl.sim.models import iw7023, iw7032, iw_bus
from backlightctl.sim.models.iw_panel import IwPanel
from backlightctl.sim.models.iw_registers import ADDRESSES
from backlightctl.sim.models.iw_settings import MASTER_CLOCK_HZ
from backlightctl.sim.models.registers import Registers

_BASE_HZ = (120, 100, 96, 120)  # by tv_mode
_ADAPTIVE_PERCENT = (24, 48, 60, 60)
_MODULATIONS = ("head", "tail", "centre", "centre")
_CLOCKS = ("internal", "external", "crystal", "pll")
_WORDS = {
    "dim_mode": ("local dimming", "scanning"),
    "tv_mode": ("NTSC", "PAL", "3D game", "NTSC"),
    "pwm_mdl_cfg": _MODULATIONS,
    "clk_sel": _CLOCKS,
    "ext_clk_en": _CLOCKS,
    "vled_short": ("8 V", "5.5 V"),
    "cali_cfg": ("calibrate", "bypass calibration"),
    "cg_cfg": ("1 channel a zone", "2 channels a zone"),
    "bg_cfg": ("2 boost groups", "1 boost group"),
    "iset_2ma_en": ("1 mA steps", "2 mA steps"),
    "idac_hf_en": ("4 % steps", "2 % steps"),
    "apt_sw_cfg": tuple(f"up to +{percent} %" for percent in _ADAPTIVE_PERCENT),
}
# Fields that no key of their own sets, for `[drive.registers]`
_RAW = (
    "pwm_bnk_cfg dis_open_prot dis_short_prot idac_hf_en fault_dglch_cfg lum_trk_en lu_c1 lu_c0"
).split()


class _Iw(Decoder):
    MODEL: ClassVar[type[IwPanel]]
    LEVEL_NAME = "bri{1}"
    ROUTINE = frozenset(name for name in iw7023.Model.FIELDS if name.endswith("_int_src"))
    EN_RESETS = True

    def __init__(self, bus: Bus, options: Options) -> None:
        super().__init__(bus, options)
        self._part = self.MODEL.PART
        self._written, self._read = (
            [RegisterFile(self._registers()) for _ in range(self.count)] for _ in range(2)
        )

    def _registers(self) -> Registers:
        return Registers(self.MODEL.FIELDS, ADDRESSES, self.WORD_BITS, {})

    def find_count(self) -> int:
        count = len(self.bus.roles.selects())
        if self.options.count not in (None, count):
            raise ToolError(f"--count: each {self.NAME} has a select, and the capture has {count}")
        return count

    def take(self, transfer: np.void) -> None:
        part, chip = self._part, int(transfer["select"])
        words = self.bus.words(transfer, part.word_bits)
        head, words = words[: part.command_words].tolist(), words[part.command_words :]
        if not len(words):
            self.odd += 1
            return
        command = part.decode(head[0] if len(head) == 1 else head[0] << part.word_bits | head[1])
        listed = command.address in part.writable or command.address in part.read_only
        self.odd += bool(transfer["bits"] % part.word_bits) or not listed
        addresses = (command.address + np.arange(len(words)) * (not command.repeat)) % ADDRESSES
        if not command.write:
            if "miso" in self.bus.roles.wires:
                words = self.bus.words(transfer, part.word_bits, role="miso")[part.command_words :]
                pairs = zip(addresses.tolist(), words.tolist(), strict=True)
                self.answers[chip].update(self._read[chip].store(pairs))
            return
        levels = (addresses > 0) & (addresses <= self.CHANNELS)
        pairs = zip(addresses[~levels].tolist(), words[~levels].tolist(), strict=True)
        self.write(transfer, chip, self._written[chip].store(pairs))
        if levels.any():
            self.codes[chip, addresses[levels] - 1] = words[levels] & (1 << part.code_bits) - 1
            self.update(transfer["start_ns"], transfer["end_ns"], chip, addresses[levels] - 1)

    def bits(self) -> int:
        return self._part.code_bits

    def _current_ma(self, code: int, fields: Fields) -> int:
        return self._part.current_ma({"iset_2ma_en": 0, **fields}, code)  # type: ignore[arg-type]

    def _delay_us(self, code: int) -> float:
        return round(code * self._part.delay_clocks * 1e6 / MASTER_CLOCK_HZ, 1)

    def meaning(self, name: str, value: int, fields: Fields) -> str | None:
        base_hz = _BASE_HZ[fields.get("tv_mode", 0)]
        if name in ("iset", "siset"):
            return f"{self._current_ma(value, fields)} mA"
        if name.startswith("td"):
            return f"{self._delay_us(value):g} us"
        if name == "pwm_freq":
            return f"{base_hz * (value + 1)} Hz"
        if name == "vsync_cfg":
            return f"{base_hz << value % 3} Hz"
        if name == "scan_duty":
            return f"{min(100, 20 + 4 * value)} %"
        if name == "led_temp_comp":
            return f"Ct = {self._part.temperature_factor(value):.3g}"
        if name == "ch_en":
            return channels_in(value, self.CHANNELS, 1)
        return _WORDS[name][value] if name in _WORDS else None

    def keys(self, chips: Sequence[Fields]) -> Keys:
        fields, resets = chips[0], self._registers()
        group, scanning = fields.get("cg_cfg", 0) + 1, fields.get("dim_mode")

        def delays_us() -> list[float] | None:
            codes = [
                each[f"td_dg{n + 1}"] for each in chips for n in range(0, self.CHANNELS, group)
            ]
            return None if set(codes) == {fields["td0"]} else list(map(self._delay_us, codes))

        def vdac(name: str) -> int | None:
            return fields[name] if fields["cali_cfg"] or fields[f"ld_{name}"] else None

        def current_ma(name: str) -> int:
            return group * self._current_ma(fields[name], fields)

        def temperature_factor() -> float | None:
            factor = round(self._part.temperature_factor(fields["led_temp_comp"]), 3)
            return factor if fields["temp_trk_en"] else None

        return {
            "vsync.hz": lambda: _BASE_HZ[fields["tv_mode"]] << fields["vsync_cfg"] % 3,
            "drive.current_ma": lambda: current_ma("iset"),
            "drive.scan_current_ma": lambda: (
                current_ma("siset") if fields["siset"] != fields["iset"] else None
            ),
            "drive.mode": lambda: ("local", "scan")[fields["dim_mode"]],
            "drive.scan_duty_percent": lambda: min(100, 20 + 4 * fields["scan_duty"]),
            "drive.pwm_hz": lambda: _BASE_HZ[fields["tv_mode"]] * (fields["pwm_freq"] + 1),
            "drive.td0_us": lambda: self._delay_us(fields["td0"]),
            "drive.scan_delays_us" if scanning else "drive.delays_us": delays_us,
            "drive.modulation": lambda: _MODULATIONS[fields["pwm_mdl_cfg"]],
            "drive.adaptive_percent": lambda: (
                _ADAPTIVE_PERCENT[fields["apt_sw_cfg"]] * fields["apt_sw_en"]
            ),
            "drive.adaptive_on_the_fly": lambda: bool(fields["otf_apt_en"] & fields["apt_sw_en"]),
            "drive.channel_group": lambda: group,
            "drive.boost_groups": lambda: 2 - fields["bg_cfg"],
            "drive.temperature_factor": temperature_factor,
            "drive.clock": lambda: _CLOCKS[fields.get("clk_sel") or fields.get("ext_clk_en", 0)],
            "drive.calibrate": lambda: not fields["cali_cfg"],
            "drive.vdac_local": lambda: vdac("vdac_ld"),
            "drive.vdac_scan": lambda: vdac("vdac_sc"),
            "drive.vdac_reverse": lambda: bool(fields["vdac_rvs_en"]),
            "drive.short_v": lambda: (8, 5.5)[fields["vled_short"]],
            "drive.auto_recover": lambda: bool(fields["auto_rcv_en"]),
            "drive.allow_unlisted": lambda: any(name.startswith("0x") for name in fields),
            "drive.registers": lambda: raw_fields(fields, _RAW, resets),
        }

    def least_ns(self) -> dict[str, tuple[float, str]]:
        least = {
            "sck_rate": iw_bus.MEAN_PERIOD_NS,
            "sck_high": iw_bus.LEVEL_NS,
            "sck_low": iw_bus.LEVEL_NS,
            "select_setup": iw_bus.SELECT_NS,
            "select_hold": iw_bus.SELECT_NS,
            "select_gap": iw_bus.GAP_NS,
            "data_setup": iw_bus.DATA_NS,
            "data_hold": iw_bus.DATA_NS,
        }
        return {rule: (ns, "§13") for rule, ns in least.items()}

    def unjudged(self) -> set[str]:
        # The model guesses how long these take.
        return {"write_before_init", "frame_before_cali", "pll_unlocked"}


class Iw7023(_Iw):
    NAME, MODEL = "iw7023", iw7023.Model
    CHANNELS, WORD_BITS = MODEL.CHANNELS, MODEL.PART.word_bits


class Iw7032(_Iw):
    NAME, MODEL = "iw7032", iw7032.Model
    CHANNELS, WORD_BITS = MODEL.CHANNELS, MODEL.PART.word_bits
