"""What a person can do to the simulated bench: the commands of `backlightctl sim`."""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Self

from backlightctl.boards import Board
from backlightctl.errors import ToolError
from backlightctl.sim.injector import Injector, number
from backlightctl.sim.models.panel import Output, Panel
from backlightctl.sim.simulator import Simulator
from backlightctl.sim.vcd import Recorder

_HELP = """\
inject FAULT      cause a fault; with no FAULT, list those that are injected
repair [FAULT]    take one away, or all of them
assume NAME VALUE take another reading of the chip's datasheet; alone, list them
flip CHIP REG BIT invert one bit of a register, by its name or address
panel             each zone's code, as the chip models hold it
wait MS           let simulated time pass before the next line
record FILE [MS]  write the wires to a VCD file; default: 100 ms
reset             soft-reset the MCU
power             switch the MCU and the panel off and on
quit"""

_LONGEST_MS = 3_600_000


def zone_outputs(board: Board, panel: Panel) -> list[Output]:
    """What each zone's LEDs get, row by row, on a panel that is wired as its board file says."""
    by_zone = dict(zip(board.plan.zone_of, panel.outputs(), strict=True))
    return [by_zone[zone] for zone in range(board.plan.zones)]


def _register(text: str) -> int | str:
    """An address, if it is a number, or else a field's name."""
    try:
        return int(text, 0)
    except ValueError:
        return text.lower()


def _value(text: str) -> object:
    """As in a board file, but a word needs no quotes."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
    return {_register(k): v for k, v in value.items()} if isinstance(value, dict) else value


class Controls:
    def __init__(self, sim: Simulator, board: Board, say: Callable[[str], None] = print) -> None:
        self.sim = sim
        self.board = board
        self.say = say
        self.finished = False
        self.wait_until_ns = 0
        self._injector = Injector(sim.bench)
        self._recorder: Recorder | None = None
        # Each with the most words that it takes.
        self._commands: dict[str, tuple[Callable[..., None], int]] = {
            "inject": (self._inject, 9),
            "repair": (self._repair, 9),
            "assume": (self._assume, 99),
            "flip": (self._flip, 3),
            "panel": (self._panel, 0),
            "wait": (self._wait, 1),
            "record": (self._record, 2),
            "reset": (sim.soft_reset, 0),
            "power": (sim.power_cycle, 0),
            "help": (self._help, 0),
            "quit": (self._quit, 0),
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self._end_recording()

    def execute(self, line: str) -> None:
        """Run one command, with or without its leading slash. A bad one changes nothing."""
        words = line.partition("#")[0].strip().removeprefix("/").split()
        if not words:
            return
        name = words.pop(0).lower()
        if name not in self._commands:
            raise ToolError(f"there is no bench command {name}; give {', '.join(self._commands)}")
        action, most = self._commands[name]
        if len(words) > most:
            raise ToolError(f"too many words after {name}; `/help` says what it takes")
        action(*words)

    def record(self, path: Path, ms: float) -> None:
        self._end_recording()
        self._recorder = Recorder(self.sim.bench, path, ms)

    def report(self) -> None:
        """Say what has happened on the bench since the last call."""
        violations = self.sim.panel.violations
        for each in violations:
            self.say(f"datasheet rule broken on chip {each.chip}: {each.rule}: {each.detail}")
        violations.clear()
        if self._recorder and self._recorder.closed:
            self._end_recording()

    def _end_recording(self) -> None:
        recorder, self._recorder = self._recorder, None
        if recorder:
            recorder.close()
            self.say(f"wrote {recorder.path}: {recorder.length_ns / 1e6:.0f} ms")

    def _inject(self, *words: str) -> None:
        if words:
            self.say(f"injected {self._injector.inject([word.lower() for word in words])}")
        else:
            self.say(f"injected: {', '.join(self._injector.present()) or 'nothing'}")

    def _repair(self, *words: str) -> None:
        names = self._injector.repair([word.lower() for word in words])
        self.say(f"repaired {', '.join(names) or 'nothing'}")

    def _assume(self, name: str = "", *words: str) -> None:
        panel = self.sim.panel
        if words:
            panel.assume(**{name: _value(" ".join(words))})
        elif name:
            raise ToolError("give assume NAME VALUE")
        for each in [name] if name else panel.SWITCHES:
            self.say(f"{each} = {getattr(panel, each)}")

    def _flip(self, chip: str = "", register: str = "", bit: str = "") -> None:
        if not (chip + bit).isdecimal() or not bit or len(chip + bit) > 9:
            raise ToolError("give flip CHIP REG BIT")
        self.sim.panel.flip(int(chip), _register(register), int(bit))
        self.say(f"flipped bit {bit} of {register} on chip {chip}")

    def _panel(self) -> None:
        outputs, cols = zone_outputs(self.board, self.sim.panel), self.board.settings["zones.cols"]
        cells = [str(each.code) if each.duty and each.current_ma else "." for each in outputs]
        width = max(map(len, cells))
        for start in range(0, len(cells), cols):
            self.say(" ".join(cell.rjust(width) for cell in cells[start : start + cols]))
        lit = [each.current_ma for each in outputs if each.duty and each.current_ma]
        self.say(
            f"{len(lit)} of {len(cells)} zones lit"
            + (f", at {max(lit):.4g} mA" if lit and lit[0] >= 0 else "")  # NaN if it is not known
        )

    def _wait(self, ms: str = "nothing") -> None:
        self.wait_until_ns = self.sim.clock.now + round(number("MS", ms, 0, _LONGEST_MS) * 1e6)

    def _record(self, path: str = "", ms: str = "100") -> None:
        if not path:
            raise ToolError("give record FILE [MS]")
        self.record(Path(path), number("MS", ms, 0.001, _LONGEST_MS))

    def _help(self) -> None:
        self.say(f"{_HELP}\nFAULT is one of:")
        for kind, arguments in self._injector.kinds().items():
            self.say(f"  {kind} {arguments}".rstrip())

    def _quit(self) -> None:
        self.finished = True
