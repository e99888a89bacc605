"""The LX24232: frames, settings and the five-step start-up ("Software Implementation
Considerations"). lx24232_adc.py has the measurements and faults."""

import micropython

from backlight.bus import copy
from backlight.chips import lx24232_map as layout
from backlight.chips.chain import diagnose
from backlight.chips.driver import Driver
from backlight.chips.lx24232_adc import Monitor
from backlight.chips.lx24232_map import CONFIG, DUTY, PHASE
from backlight.chips.supply import Supply
from backlight.errors import ChipError
from backlight.loader import borrow

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8

    from backlight.bus import Program
    from backlight.chips.driver import Task
    from backlight.ports.port import Port

# The steps with data in the program that writes the settings
CONFIG_STEP, PHASE_STEP, DUTY_STEP = 1, 4, 7

_BYTES = 56  # of a duty packet


class Lx24232(Driver):
    CHANNELS = layout.CHANNELS

    def __init__(self, cfg: dict[str, Any], plan: dict[str, Any], port: Port) -> None:
        super().__init__(cfg, plan, port)
        self.supply = Supply(cfg, layout.COUNT_MV) if cfg["supply.polarity"] else None
        self.values: list[dict[str, int]] = []  # each chip's configuration
        self.phases = plan["phases"][:]
        self.packets = [step for step in range(len(plan["frame"])) if plan["frame"][step][2]]
        # The last eight bytes of each chip's duty packet, in the order sent: its control
        # fields, and the channels that the ADC is to skip whatever their duty.
        self.control = bytearray(8 * self.count)
        self._on_dly: int = plan["values"]["adc_on_dly"]
        self._sync = cfg["drive.sync"] << 6
        self._settings = self._settings_program(self.count)
        self._pair = port.program(layout.packet(DUTY, self.count, plan["clk_hz"]) * 2)
        self._dark = self._dark_program()
        self._interrupted = not port.found & 1
        self.monitor = Monitor(self)
        start = cfg["supply.start_code"]
        self.set_all(
            "glb_ps_ctrl",
            self.supply.code if self.supply else layout.RESET_PS_CTRL if start is None else start,
        )

    def layout(self) -> tuple[list[int], list[int]]:
        start = self.port.frames[0].at[1] * 8
        channels: list[int] = []
        runs: list[int] = []
        for place in range(self.count):  # the farthest chip first
            first = (self.count - 1 - place) * self.CHANNELS
            channels.extend(range(first, first + self.CHANNELS))
            runs += [start + place * 8 * _BYTES, self.CHANNELS]
        return channels, runs

    def finish(self, frame: Program) -> None:
        first, last = frame.at[1], frame.at[self.packets[-1]]
        if last != first:
            copy(frame.tx, last, frame.tx, first, _BYTES * self.count)
            _complete(frame.tx, first, self.control, self.count, self._on_dly, 0)
        _complete(frame.tx, last, self.control, self.count, self._on_dly, self._sync)

    def set_control(self, chip: int, name: str, value: int) -> None:
        """Set a field of the duty packets that are built from now on."""
        low, width = layout.DUTY_WRITE[name]
        at = 8 * (self.count - 1 - chip)
        word = (
            self.control[at + 7 - (low + width - 1) // 8] << 8 if width > 8 else 0
        ) | self.control[at + 7 - low // 8]
        word = word & ~((1 << width) - 1 << (low & 7)) | value << (low & 7)
        self.control[at + 7 - low // 8] = word & 255
        if width > 8:
            self.control[at + 6 - low // 8] = word >> 8

    def set_all(self, name: str, value: int) -> None:
        for chip in range(self.count):
            self.set_control(chip, name, value)

    def ignore(self, chip: int, channels: list[int]) -> None:
        """Keep the ADC away from these channels."""
        end = 8 * (self.count - chip)
        self.control[end - 4 : end] = bytes(4)
        for channel in channels:
            self.control[end - 1 - (channel >> 3)] |= 1 << (channel & 7)

    def get(
        self, program: Program, step: int, chip: int, place: tuple[int, int], mode: int = DUTY
    ) -> int:
        """A field of one chip's reply."""
        return program.get(
            step, (self.count - chip) * layout.LENGTHS[mode] - place[0] - place[1], place[1]
        )

    def pulse(self, name: str, chips: Any) -> Program:
        """Two copies of the frame, the first with a self-clearing bit set for these chips."""
        pair = self._pair
        self._copy_frame(pair, 1)
        self._copy_frame(pair, 4)
        for chip in chips:
            pair.put(1, (self.count - chip) * 448 - 1 - layout.DUTY_WRITE[name][0], 1, 1)
        return pair

    def settings(self, changed: bool = True) -> Program:
        """Config, phases, and the frame again: a duty packet must be the last before a wrap."""
        program = self._settings
        if changed:
            for chip in range(self.count):
                place = self.count - 1 - chip
                _put_config(program, CONFIG_STEP, place, self.values[chip])
                for channel in range(self.CHANNELS):
                    program.put(
                        PHASE_STEP,
                        448 * place + 12 * channel,
                        12,
                        self.phases[chip * self.CHANNELS + channel],
                    )
        self._copy_frame(program, DUTY_STEP)
        return program

    def settings_with(self, name: str, value: int | None) -> Program:
        """The settings with one field changed for a moment, or with None changed back."""
        for chip in range(self.count):
            held = self.values[chip][name] if value is None else value
            _put_config(self._settings, CONFIG_STEP, self.count - 1 - chip, {name: held})
        return self.settings(False)

    def store(self) -> Task:
        """Write the settings twice: each reply shows what the packet before it left."""
        yield self.settings()
        yield self.settings(False)
        for chip in range(self.count):
            values = self.values[chip]
            ccr = values["sleep_mode"] << 2 | values["sync_out_disable"] << 3
            for name, wanted in (
                ("glb_curr_r", values["glb_curr"]),
                ("adc_vdsta_r", values["adc_vdsta"]),
                ("glb_ccr_r", ccr),
                ("glb_tmp_ov_r", values["glb_tmp_ov"]),
            ):
                found = self.get(
                    self._settings, CONFIG_STEP, chip, layout.CONFIG_READ[name], CONFIG
                )
                if found != wanted:
                    raise ChipError(
                        "read_back",
                        chip,
                        "%s is %d after writing %d; check MOSI, MOD0, MOD1 and CLK, or lower drive.bus_hz"
                        % (name, found, wanted),
                    )

    def dark(self) -> Program:
        if not self._interrupted:
            return self._dark
        # A soft reset has left CS_N low, and raising it would load half a packet. Shift a
        # harmless one of the same kind in first.
        self._interrupted = False
        return self._dark_program(self.port.found >> 1 & 3)

    def probe(self) -> Task:
        program = self._dark
        yield 10
        yield program
        answered, longest = 0, layout.MAX_CHAIN + 1
        while (
            answered < longest
            and program.get(CONFIG_STEP, 224 * answered + 40, 16) == layout.VERSION
        ):
            answered += 1
        rest = bytes(
            program.get(CONFIG_STEP, 224 * answered + 8 * at, 8)
            for at in range(28 if answered < longest else 0)
        )
        echoed = rest == program.tx[program.at[CONFIG_STEP] : program.at[CONFIG_STEP] + 28]
        if not (answered or echoed) and rest != rest[:1] * 28:
            found = program.get(CONFIG_STEP, 40, 16)
            return [
                ChipError(
                    "register_map",
                    self.count - 1,
                    "its version reads 0x%04x, not 0x%04x; check the chip's type, MOD0, MOD1 and CLK"
                    % (found, layout.VERSION),
                )
            ]
        return diagnose(self.count, answered, echoed, rest[0] if rest else 0)

    def start(self) -> Task:
        # The probe has made steps 1 to 3, with every channel off. Step 4: two PWM frames.
        yield int(2000 / self.plan["pwm_hz"]) + 2
        self.monitor = Monitor(self)
        self._take_plan(False)
        for chip in range(self.count):
            self.ignore(chip, [])
        self.refresh()
        yield from self.store()
        yield self.pulse("glb_clr_err", range(self.count))
        self._take_plan(True)
        yield from self.store()
        self.port.enable(1)

    def update(self, cfg: dict[str, Any], plan: dict[str, Any]) -> Task:
        self.cfg, self.plan = cfg, plan
        self.port.set_delay(plan["delay_us"])
        self._take_plan(True)
        yield from self.store()

    def watch(self) -> Task:
        return self.monitor.watch()

    def measure(self, chip: int) -> Task:
        return self.monitor.measure(chip)

    def names(self) -> list[str]:
        names: list[str] = borrow("chips.lx24232_raw").names()
        return names

    def read(self, chip: int, names: list[Any]) -> Task:
        return (yield from borrow("chips.lx24232_raw").read(self, chip, names))

    def write(self, chip: int, name: Any, value: int) -> Task:
        yield from borrow("chips.lx24232_raw").write(self, chip, name, value)

    def status(self) -> dict[str, Any]:
        return {
            "clk_hz": round(self.plan["clk_hz"]),
            "supply": self.supply and self.supply.status(),
        }

    def _take_plan(self, enabled: bool) -> None:
        self.values = [
            dict(self.plan["values"], glb_prten=self.used(chip) * enabled)
            for chip in range(self.count)
        ]
        self.phases = self.plan["phases"][:]

    def _copy_frame(self, program: Program, step: int) -> None:
        front = self.port.front
        copy(
            program.tx, program.at[step], front.tx, front.at[self.packets[-1]], _BYTES * self.count
        )

    def _settings_program(self, configs: int, first: Any = ()) -> Program:
        clk_hz, count = self.plan["clk_hz"], self.count
        steps = (
            layout.packet(CONFIG, configs, clk_hz)
            + layout.packet(PHASE, count, clk_hz)
            + layout.packet(DUTY, count, clk_hz)
        )
        return self.port.program(list(first) + steps)

    def _dark_program(self, cut_mode: int | None = None) -> Program:
        """Start-up steps 1 to 3. The config is long enough for any chain, and for one more."""
        longest = layout.MAX_CHAIN + 1
        first = (
            []
            if cut_mode is None
            else layout.packet(min(cut_mode, CONFIG), longest, self.plan["clk_hz"])[1:]
        )
        program = self._settings_program(longest, first)
        values = dict(self.plan["values"], glb_prten=0, glb_curr=0, sleep_mode=0)
        for place in range(longest):
            _put_config(program, len(first) + CONFIG_STEP, place, values)
            if cut_mode == CONFIG:
                _put_config(program, 0, place, values)
        start = self.supply.code if self.supply else self.cfg["supply.start_code"]
        for step, count in [(len(first) + DUTY_STEP, self.count)] + [(0, longest)] * (
            cut_mode == DUTY
        ):
            _complete(program.tx, program.at[step], bytes(8 * count), count, 0, 0)
            for place in range(count):
                program.put(
                    step, 448 * place + 390, 10, layout.RESET_PS_CTRL if start is None else start
                )
        return program


def _put_config(program: Program, step: int, place: int, values: dict[str, int]) -> None:
    for name, value in values.items():
        low, width = layout.CONFIG_WRITE[name]
        for part in range(0, width, 16):
            size = min(16, width - part)
            program.put(step, 224 * (place + 1) - low - part - size, size, value >> part & 0xFFFF)


@micropython.viper
def _complete(tx: ptr8, at: int, control: ptr8, count: int, on_dly: int, sync: int) -> object:
    """After each chip's 32 duties, add its control fields and ADC_SKIP (Table 3)."""
    held = 0
    while count:
        count -= 1
        for byte in range(4):
            skip = control[held + 7 - byte]
            bit = 1
            pair = at + 12 * byte
            while bit < 256:
                middle = tx[pair + 1]
                if (tx[pair] << 4 | middle >> 4) <= on_dly:
                    skip |= bit
                if ((middle & 15) << 8 | tx[pair + 2]) <= on_dly:
                    skip |= bit << 1
                bit <<= 2
                pair += 3
            tx[at + 55 - byte] = skip
            tx[at + 48 + byte] = control[held + byte]
        tx[at + 48] |= sync
        at += 56
        held += 8
    return None


DRIVER = Lx24232
