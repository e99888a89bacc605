"""The LX24232: frames, settings and the five-step start-up ("Software Implementation
Considerations"). lx24232_adc.py reads the replies, and lx24232_faults.py supervises."""

import micropython
from micropython import const

from backlight.chips.chain import diagnose
from backlight.chips.driver import Driver
from backlight.chips.lx24232 import registers as layout
from backlight.chips.lx24232.registers import CONFIG, DUTY, PHASE
from backlight.chips.lx24232.watch import Monitor
from backlight.chips.supply import Supply
from backlight.errors import ChipError
from backlight.loader import borrow
from backlight.ports.bus import copy, put_bits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8

    from backlight.chips.driver import Task
    from backlight.ports.bus import Program
    from backlight.ports.port import Port

# The steps with data in the program that writes the settings
CONFIG_STEP, PHASE_STEP, DUTY_STEP = 1, 4, 7

_BYTES = const(56)  # of a duty packet
_LONGEST = layout.MAX_CHAIN + 1  # so that a chain that is too long shows


class Lx24232(Driver):
    CHANNELS = layout.CHANNELS

    def __init__(self, cfg: dict[str, Any], plan: dict[str, Any], port: Port) -> None:
        super().__init__(cfg, plan, port)
        self.supply = Supply(cfg, layout.COUNT_MV, 127) if cfg["supply.polarity"] else None
        self.packets = [step for step in range(len(plan.frame)) if plan.frame[step][2]]
        self.values: list[dict[str, int]] = []  # each chip's configuration
        self.off = [0] * self.count  # a bit for each channel that a fault keeps disabled
        self.set_up = False  # the chips hold `values`, and not the dark program's
        self.measurable = 0  # whether the last frame left the ADC any channel
        # The last eight bytes of each chip's duty packet, in the order sent: its control
        # fields, and the channels that the ADC is to skip whatever their duty.
        self.control = bytearray(8 * self.count)
        self._on_dly: int = plan.values["adc_on_dly"]
        self._sync = cfg["drive.sync"] << 6  # VSYNC_MODE, in its byte
        self._settings = self._settings_program(self.count)
        self._pair = port.program(layout.packet(DUTY, self.count, plan.clk_hz) * 2)
        self._dark = self._dark_program()
        self._interrupted = not port.found & 1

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
        self.measurable = _complete(
            frame.tx, last, self.control, self.count, self._on_dly, self._sync
        )

    def lit(self, chip: int) -> int:
        """A bit for each channel that the frame does not tell the ADC to skip."""
        front = self.port.front
        end = front.at[1] + _BYTES * (self.count - chip)
        return int.from_bytes(front.tx[end - 4 : end], "big") ^ 0xFFFFFFFF

    def set_control(self, chip: int, name: str, value: int) -> None:
        """Set a field of the duty packets that are built from now on."""
        low, width = layout.DUTY_WRITE[name]
        put_bits(self.control, 64 * (self.count - chip) - low - width, width, value)

    def set_all(self, name: str, value: int) -> None:
        low, width = layout.DUTY_WRITE[name]
        at = 64 * self.count - low - width
        while at > 0:
            put_bits(self.control, at, width, value)
            at -= 64

    def ignore(self, chip: int, channels: int) -> None:
        """Keep the ADC away from the channels that have a bit here."""
        end = 8 * (self.count - chip)
        self.control[end - 4 : end] = channels.to_bytes(4, "big")

    def get(self, program: Program, step: int, chip: int, name: str) -> int:
        """A field of one chip's reply."""
        mode = DUTY if name in layout.DUTY_READ else CONFIG
        low, width = layout.DUTY_READ.get(name) or layout.CONFIG_READ[name]
        return program.get(step, (self.count - chip) * layout.LENGTHS[mode] - low - width, width)

    def clear_errors(self, chips: Any) -> Program:
        """The frame with GLB_CLR_ERR for these chips. Then, in step 4, the frame without it."""
        pair = self._pair
        self._copy_frame(pair, 1)
        self._copy_frame(pair, 4)
        for chip in chips:
            self._put_control(pair, 1, chip, "glb_clr_err", 1)
        return pair

    def settings(self, searching: bool = False) -> Program:
        """Config, phases, and the frame again: a duty packet must be the last before a wrap.

        `searching` starts a search for the lowest drain that takes open strings in.
        """
        program = self._settings
        self._copy_frame(program, DUTY_STEP)
        for chip in range(self.count):
            values = self.values[chip]
            changing = {
                "adc_uv": 0 if searching else values["adc_uv"],
                "glb_prten": values["glb_prten"] & ~self.off[chip],
            }
            _put_config(program, CONFIG_STEP, self.count - 1 - chip, changing)
            if searching:
                self._put_control(program, DUTY_STEP, chip, "adc_rfvdmin", 1)
        return program

    def set_phase(self, chip: int, channel: int, phase: int) -> None:
        self._settings.put(PHASE_STEP, 448 * (self.count - 1 - chip) + 12 * channel, 12, phase)

    def store(self) -> Task:
        """Write `values` twice: each reply shows what the packet before it left."""
        program = self._settings
        for chip in range(self.count):
            _put_config(program, CONFIG_STEP, self.count - 1 - chip, self.values[chip])
        yield self.settings()
        yield self.settings()
        for chip in range(self.count - 1, -1, -1):  # a break hides the chips before it
            values = self.values[chip]
            ccr = values["sleep_mode"] << 2 | values["sync_out_disable"] << 3
            for name in ("glb_curr", "adc_vdsta", "glb_ccr", "glb_tmp_ov", "adc_on_dly"):
                step = DUTY_STEP if name == "adc_on_dly" else CONFIG_STEP
                found, wanted = self.get(program, step, chip, name + "_r"), values.get(name, ccr)
                if found != wanted:
                    message = "%s is %d after writing %d; check MOSI, MOD0, MOD1 and CLK"
                    message += ", or lower drive.bus_hz"
                    raise ChipError("read_back", chip, message % (name, found, wanted))

    def dark(self) -> Program:
        self.set_up = False
        if self._interrupted:
            # A soft reset has left CS_N low, and raising it would load half a packet. Shift a
            # harmless one of the same kind in first.
            self._interrupted = False
            return self._dark_program(min(CONFIG, self.port.found >> 1 & 3))
        for chip in range(self.count):
            self._put_control(self._dark, DUTY_STEP, chip, "glb_ps_ctrl", self._trim())
        return self._dark

    def probe(self) -> Task:
        """Count the versions that come out of the chain before our own config packet does."""
        yield 10
        program = self.dark()
        yield program
        version, answered = self.cfg["drive.version"], 0
        while answered < _LONGEST and program.get(CONFIG_STEP, 224 * answered + 40, 16) == version:
            answered += 1
        at = program.rx_at(CONFIG_STEP) + 28 * min(answered, layout.MAX_CHAIN)
        rest, sent = bytes(program.rx[at : at + 28]), program.at[CONFIG_STEP]
        echoed = rest == program.tx[sent : sent + 28]
        if answered < self.count and not echoed and rest != rest[:1] * 28:
            found = rest[5] << 8 | rest[6]
            message = "its version reads 0x%04x, not 0x%04x; check MOD0, MOD1, CLK and the chip's"
            message = (message + " type, or set drive.version") % (found, version)
            return [ChipError("register_map", self.count - 1 - answered, message)]
        return diagnose(self.count, answered, echoed, rest[0])

    def start(self) -> Task:
        # The probe has made steps 1 to 3, with every channel off. Step 4: two PWM frames.
        yield int(2000 / self.plan.pwm_hz) + 2
        if self.supply:
            self.supply.reset()
        self.control[:] = bytes(8 * self.count)
        self.set_all("glb_ps_ctrl", self._trim())
        self.off = [0] * self.count
        self.monitor = Monitor(self)
        self.refresh()
        self._take_plan()
        for values in self.values:  # verify the current before any channel is enabled
            values["glb_prten"] = 0
        yield from self.store()
        yield self.clear_errors(range(self.count))
        for chip in range(self.count):  # step 5
            self.values[chip]["glb_prten"] = self.used(chip)
        yield from self.store()
        self.set_up = True
        self.port.enable(1)
        if self.port.has_enable:  # a string that is lit before its supply is up reads as open
            yield self.cfg["drive.power_up_ms"]

    def update(self, cfg: dict[str, Any], plan: dict[str, Any]) -> Task:
        self.cfg, self.plan = cfg, plan
        self.port.set_delay(plan.delay_us)
        self._take_plan()
        yield from self.store()

    def watch(self) -> Task:
        return self.monitor.watch()

    def measure(self, chip: int) -> Task:
        return self.monitor.measure(chip)

    def names(self) -> list[str]:
        names: list[str] = borrow("chips.lx24232.access").names()
        return names

    def read(self, chip: int, names: list[Any]) -> Task:
        return (yield from borrow("chips.lx24232.access").read(self, chip, names))

    def write(self, chip: int, name: Any, value: int) -> Task:
        yield from borrow("chips.lx24232.access").write(self, chip, name, value)

    def status(self) -> dict[str, Any]:
        return {
            "clk_hz": round(self.plan.clk_hz),
            "supply": self.supply and self.supply.status(),
        }

    def _trim(self) -> int:
        code = self.supply.code if self.supply else self.cfg["supply.start_code"]
        return layout.RESET_PS_CTRL if code is None else code

    def _take_plan(self) -> None:
        plan = self.plan
        self.target_mv: float = plan.target_mv
        self.values = [dict(plan.values, glb_prten=self.used(n)) for n in range(self.count)]
        program = self._settings
        copy(program.tx, program.at[PHASE_STEP], plan.phases, 0, _BYTES * self.count)

    def _copy_frame(self, program: Program, step: int) -> None:
        front = self.port.front
        last = front.at[self.packets[-1]]
        copy(program.tx, program.at[step], front.tx, last, _BYTES * self.count)

    def _put_control(self, program: Program, step: int, chip: int, name: str, value: int) -> None:
        low, width = layout.DUTY_WRITE[name]
        program.put(step, program.bits[step] - 448 * chip - low - width, width, value)

    def _settings_program(self, configs: int, first: Any = ()) -> Program:
        clk_hz, count = self.plan.clk_hz, self.count
        steps = list(first) + layout.packet(CONFIG, configs, clk_hz)
        steps += layout.packet(PHASE, count, clk_hz) + layout.packet(DUTY, count, clk_hz)
        return self.port.program(steps)

    def _dark_program(self, cut_mode: int | None = None) -> Program:
        """Start-up steps 1 to 3, with no current. The config is long enough for any chain."""
        count, clk_hz = self.count, self.plan.clk_hz
        first = [] if cut_mode is None else layout.packet(cut_mode, count, clk_hz)[1:]
        program = self._settings_program(_LONGEST, first)
        tx, at = program.tx, program.at
        config, duty = len(first) + CONFIG_STEP, len(first) + DUTY_STEP
        _put_config(program, config, 0, dict(self.plan.values, glb_curr=0, sleep_mode=0))
        for place in range(1, _LONGEST):
            copy(tx, at[config] + 28 * place, tx, at[config], 28)
        _complete(tx, at[duty], bytes(8 * count), count, 0, 0)
        for chip in range(count):
            self._put_control(program, duty, chip, "glb_ps_ctrl", self._trim())
        if cut_mode in (CONFIG, DUTY):
            copy(tx, at[0], tx, at[config if cut_mode == CONFIG else duty], program.bits[0] >> 3)
        return program


def _put_config(program: Program, step: int, place: int, values: dict[str, int]) -> None:
    for name, value in values.items():
        low, width = layout.CONFIG_WRITE[name]
        at = 224 * (place + 1) - low - width
        if width == 32:
            program.put(step, at, 16, value >> 16)
            program.put(step, at + 16, 16, value & 0xFFFF)
        else:
            program.put(step, at, width, value)


@micropython.viper
def _complete(tx: ptr8, at: int, control: ptr8, count: int, on_dly: int, sync: int) -> int:
    """After each chip's 32 duties, add its control fields and ADC_SKIP (Table 3).

    Return 0 if every channel is skipped.
    """
    held = 0
    measured = 0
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
            measured |= skip ^ 255
            tx[at + 55 - byte] = skip
            tx[at + 48 + byte] = control[held + byte]
        tx[at + 48] |= sync
        at += _BYTES
        held += 8
    return measured


DRIVER = Lx24232
