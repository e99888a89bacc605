"""The LX24232's driver, and its packets (Tables 3, 5 and 7)."""

import micropython
from micropython import const

from backlight import loader
from backlight.chips.driver import Driver
from backlight.chips.lx24232 import registers
from backlight.chips.lx24232.registers import CONFIG, CONFIG_STEP, DUTY, DUTY_STEP
from backlight.chips.lx24232.watch import Watch
from backlight.ports.bus import copy, put_bits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8

    from backlight.board.plan import Plan, Settings
    from backlight.chips.driver import Task
    from backlight.chips.lx24232.plan import Lx24232Plan
    from backlight.chips.supply import Supply
    from backlight.ports.bus import Program, Step
    from backlight.ports.port import Port

_BYTES = const(56)  # of a duty packet


class Lx24232(Driver):
    CHANNELS = registers.CHANNELS
    plan: Lx24232Plan

    # From start-up on
    watcher: Watch
    values: list[dict[str, int]]  # each chip's configuration
    off: list[int]  # for each chip, a bit for each channel that a fault keeps disabled
    target_mv: float

    def __init__(self, cfg: Settings, plan: Plan, port: Port) -> None:
        super().__init__(cfg, plan, port)
        self.supply: Supply | None = None
        if cfg["supply.polarity"]:
            from backlight.chips import supply

            self.supply = supply.Supply(cfg, registers.COUNT_MV, registers.FULL_SCALE)
        self.packets = [step for step in range(len(plan.frame)) if plan.frame[step][2]]
        self.set_up = False  # the chips hold `values`, and not the dark program's
        self.measurable = 0  # whether the last frame left the ADC any channel
        # The last eight bytes of each chip's duty packet, in the order sent: its control
        # fields, and the channels that the ADC is to skip whatever their duty.
        self.control = bytearray(8 * self.count)
        self._sync = cfg["drive.sync"] << 6  # VSYNC_MODE, in its byte
        steps = plan.traffic[:]
        steps[CONFIG_STEP] = steps[CONFIG_STEP][:2] + (224 * self.count,)
        self.program = port.program(steps)
        self._dark = self._dark_program(plan.traffic)
        self._interrupted = None
        if not port.found & 1:
            # A soft reset has left CS_N low, and raising it would load half a packet. Shift a
            # harmless one of the same kind in first.
            step = DUTY_STEP - 3 * min(CONFIG, port.found >> 1 & 3)
            self._interrupted = self._dark_program(steps[step : step + 2] + plan.traffic)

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
            _complete(frame.tx, first, self.control, self.count, self.plan.on_dly, 0)
        self.measurable = _complete(
            frame.tx, last, self.control, self.count, self.plan.on_dly, self._sync
        )

    def set_control(self, chip: int | None, name: str, value: int) -> None:
        """Set a field of the duty packets that are built from now on. None is every chip."""
        low, width = registers.DUTY_WRITE[name]
        for each in range(self.count):
            if chip is None or chip == each:
                put_bits(self.control, 64 * (self.count - each) - low - width, width, value)

    def put(self, program: Program, step: int, chip: int, name: str, value: int) -> None:
        """Set a field of one chip's duty packet."""
        low, width = registers.DUTY_WRITE[name]
        program.put(step, 448 * (self.count - chip) - low - width, width, value)

    def get(self, program: Program, step: int, chip: int, name: str) -> int:
        """A field of one chip's reply."""
        size = 448 if name in registers.DUTY_READ else 224
        low, width = registers.DUTY_READ.get(name) or registers.CONFIG_READ[name]
        return program.get(step, (self.count - chip) * size - low - width, width)

    def copy_frame(self, program: Program, step: int) -> Program:
        front = self.port.front
        copy(
            program.tx, program.at[step], front.tx, front.at[self.packets[-1]], _BYTES * self.count
        )
        return program

    def settings(self, searching: bool = False) -> Program:
        """Config, phases, and the frame again: a duty packet must be the last before a wrap.

        `searching` starts a search for the lowest drain that takes open strings in.
        """
        program = self.copy_frame(self.program, DUTY_STEP)
        for chip, values in enumerate(self.values):
            values = dict(values, glb_prten=values["glb_prten"] & ~self.off[chip])
            if searching:
                values["adc_uv"] = 0
                self.put(program, DUTY_STEP, chip, "adc_rfvdmin", 1)
            at = program.at[CONFIG_STEP] + 28 * (self.count - 1 - chip)
            copy(program.tx, at, _config(values), 0, 28)
        return program

    def dark(self) -> Program:
        self.set_up = False
        program, self._interrupted = self._interrupted or self._dark, None
        for chip in range(self.count):
            self.put(program, len(program.bits) - 2, chip, "glb_ps_ctrl", self.trim())
        return program

    def trim(self) -> int:
        return self.supply.code if self.supply else self.plan.trim

    def probe(self) -> Task:
        with loader.borrowing:
            from backlight.chips.lx24232 import setup
        return setup.probe(self)

    def start(self) -> Task:
        self.watcher = Watch(self)
        with loader.borrowing:
            from backlight.chips.lx24232 import setup
        return setup.start(self)

    def update(self, cfg: Settings, plan: Any) -> Task:
        with loader.borrowing:
            from backlight.chips.lx24232 import setup
        return setup.update(self, cfg, plan)

    def watch(self) -> Task:
        return self.watcher.run()

    def measure(self, chip: int) -> Task:
        return (yield from self.watcher.load().measure(chip))

    def names(self) -> list[str]:
        with loader.borrowing:
            from backlight.chips.lx24232 import access
        return access.names()

    def read(self, chip: int, names: list[Any]) -> Task:
        with loader.borrowing:
            from backlight.chips.lx24232 import access
        return access.read(self, chip, names)

    def write(self, chip: int, name: Any, value: int) -> Task:
        with loader.borrowing:
            from backlight.chips.lx24232 import access
        return access.write(self, chip, name, value)

    def status(self) -> dict[str, Any]:
        return {"clk_hz": round(self.plan.clk_hz), "supply": self.supply and self.supply.status()}

    def _dark_program(self, steps: list[Step]) -> Program:
        """Start-up steps 1 to 3, with no current. The config is long enough for any chain."""
        program = self.port.program(steps)
        config = _config(dict(self.plan.values, glb_prten=0, glb_curr=0, sleep_mode=0))
        for step, (lines, _, bits) in enumerate(steps):
            at = program.at[step]
            if lines == CONFIG << 1:
                copy(program.tx, at, config * (bits // 224), 0, bits >> 3)
            elif lines == DUTY << 1:
                _complete(program.tx, at, self.control, self.count, 0, 0)
                for chip in range(self.count):
                    self.put(program, step, chip, "glb_ps_ctrl", self.trim())
        return program


def _config(values: dict[str, int]) -> bytes:
    word = 0
    for name, value in values.items():
        word |= value << registers.CONFIG_WRITE[name][0]
    return word.to_bytes(28, "big")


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
