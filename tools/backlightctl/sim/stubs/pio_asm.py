"""rp2.asm_pio: MicroPython's syntax for PIO programs. Encodings: RP2040 datasheet §3.4."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType
from typing import Any

from backlightctl.sim.stubs.compiler import CONST_NAMES

# A program is a list, as on the device: its words, where it lies in each PIO, and these.
WORDS, OFFSETS, EXECCTRL, SHIFTCTRL, OUT_INIT, SET_INIT, SIDESET_INIT = 0, 1, 4, 5, 6, 7, 8
SIDE_EN = 1 << 30

_JMP, _WAIT, _IN, _OUT, _PUSH_PULL, _MOV, _IRQ, _SET = (opcode << 13 for opcode in range(8))
_CONDITIONS = dict(not_x=1, x_dec=2, not_y=3, y_dec=4, x_not_y=5, pin=6, not_osre=7)
_IN_SOURCES = dict(pins=0, x=1, y=2, null=3, isr=6, osr=7)
_OUT_TARGETS = dict(pins=0, x=1, y=2, null=3, pindirs=4, pc=5, isr=6, exec=7)
_MOV_SOURCES = dict(_IN_SOURCES, status=5)
_MOV_TARGETS = dict(pins=0, x=1, y=2, exec=4, pc=5, isr=6, osr=7)
_SET_TARGETS = dict(pins=0, x=1, y=2, pindirs=4)
_WAIT_SOURCES = dict(gpio=0, pin=1, irq=2)
_IRQ_MODES = dict(noblock=0, block=1, clear=2)
_OPERANDS = {*_CONDITIONS, *_OUT_TARGETS, *_MOV_SOURCES, *_IRQ_MODES, "gpio", "iffull", "ifempty"}
_STATEMENTS = "wrap_target wrap label word nop jmp wait in_ out push pull mov irq set".split()


class PIOASMError(Exception):
    pass


def _code(table: dict[str, int], operand: Any) -> int:
    if operand not in table:
        raise PIOASMError(f"{operand!r} is not one of {', '.join(table)}")
    return table[operand]


def _within(value: int, low: int, high: int, what: str) -> int:
    if not low <= value <= high:
        raise PIOASMError(f"{what} must be {low} to {high}, not {value}")
    return value


@dataclass
class _Instruction:
    word: int
    target: object = None
    side_value: int | None = None
    delay_cycles: int = 0

    def side(self, value: int) -> "_Instruction":
        self.side_value = value
        return self

    def delay(self, cycles: int) -> "_Instruction":
        self.delay_cycles = cycles
        return self

    __getitem__ = delay


class _Listing:
    """Collects what a program's function says."""

    def __init__(self) -> None:
        self.instructions: list[_Instruction] = []
        self.labels: dict[object, int] = {}
        self.wrap_bottom = 0
        self.wrap_top: int | None = None

    def names(self) -> dict[str, Any]:
        names: dict[str, Any] = {name: name for name in _OPERANDS}
        names.update({name: getattr(self, name) for name in _STATEMENTS})
        names["invert"] = lambda source: (1, source)
        names["reverse"] = lambda source: (2, source)
        names["rel"] = lambda index: index | 0x10
        return names

    def encode(self, side_pins: int, optional: bool) -> list[int]:
        delay_bits = 5 - side_pins - optional
        words = []
        for each in self.instructions:
            extra = _within(each.delay_cycles, 0, (1 << delay_bits) - 1, "delay")
            if each.side_value is not None:
                if not side_pins:
                    raise PIOASMError("no sideset")
                side = _within(each.side_value, 0, (1 << side_pins) - 1, "sideset")
                extra |= optional << 4 | side << delay_bits
            if each.target is not None and each.target not in self.labels:
                raise PIOASMError(f"unknown label {each.target}")
            words.append(each.word | extra << 8 | self.labels.get(each.target, 0))
        return words

    def wrap_target(self) -> None:
        self.wrap_bottom = len(self.instructions)

    def wrap(self) -> None:
        self.wrap_top = len(self.instructions) - 1

    def label(self, name: object) -> None:
        if name in self.labels:
            raise PIOASMError(f"duplicate label {name}")
        self.labels[name] = len(self.instructions)

    def word(self, word: int, label: object = None) -> _Instruction:
        self.instructions.append(_Instruction(word, label))
        return self.instructions[-1]

    def nop(self) -> _Instruction:
        return self.mov("y", "y")

    def jmp(self, first: object, label: object = None) -> _Instruction:
        if label is None:
            return self.word(_JMP, first)
        return self.word(_JMP | _code(_CONDITIONS, first) << 5, label)

    def wait(self, polarity: int, source: object, index: int) -> _Instruction:
        code = _code(_WAIT_SOURCES, "irq" if callable(source) else source)
        polarity = _within(polarity, 0, 1, "polarity")
        return self.word(_WAIT | polarity << 7 | code << 5 | _within(index, 0, 31, "index"))

    def in_(self, source: str, bits: int) -> _Instruction:
        count = _within(bits, 1, 32, "bit count") % 32
        return self.word(_IN | _code(_IN_SOURCES, source) << 5 | count)

    def out(self, target: str, bits: int) -> _Instruction:
        count = _within(bits, 1, 32, "bit count") % 32
        return self.word(_OUT | _code(_OUT_TARGETS, target) << 5 | count)

    def push(self, *options: str) -> _Instruction:
        return self.word(_PUSH_PULL | ("iffull" in options) << 6 | ("noblock" not in options) << 5)

    def pull(self, *options: str) -> _Instruction:
        flags = ("ifempty" in options) << 6 | ("noblock" not in options) << 5
        return self.word(_PUSH_PULL | 0x80 | flags)

    def mov(self, target: str, source: str | tuple[int, str]) -> _Instruction:
        operation, name = source if isinstance(source, tuple) else (0, source)
        operands = _code(_MOV_TARGETS, target) << 5 | operation << 3 | _code(_MOV_SOURCES, name)
        return self.word(_MOV | operands)

    def irq(self, first: Any, index: int | None = None) -> _Instruction:
        mode, flag = ("noblock", first) if index is None else (first, index)
        return self.word(_IRQ | _code(_IRQ_MODES, mode) << 5 | _within(flag, 0, 0x17, "index"))

    def set(self, target: str, value: int) -> _Instruction:
        return self.word(_SET | _code(_SET_TARGETS, target) << 5 | _within(value, 0, 31, "value"))


def pin_states(init: Any) -> tuple[int, ...]:
    """`out_init` and its kin, which may be None, one state or several."""
    return () if init is None else (init,) if isinstance(init, int) else tuple(init)


def asm_pio(
    *,
    out_init: Any = None,
    set_init: Any = None,
    sideset_init: Any = None,
    side_pindir: bool = False,
    in_shiftdir: int = 0,
    out_shiftdir: int = 0,
    autopush: bool = False,
    autopull: bool = False,
    push_thresh: int = 32,
    pull_thresh: int = 32,
    fifo_join: int = 0,
) -> Callable[[Any], list[Any]]:
    shiftctrl = autopush << 16 | autopull << 17 | in_shiftdir << 18 | out_shiftdir << 19
    shiftctrl |= push_thresh % 32 << 20 | pull_thresh % 32 << 25 | fifo_join << 30

    def assemble(function: Any) -> list[Any]:
        listing = _Listing()
        # On the device the module's globals are out of sight here, but for const() names.
        module = function.__globals__
        visible = ("__builtins__", *module.get(CONST_NAMES, ()))
        names = listing.names() | {name: module[name] for name in visible if name in module}
        FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)()

        side_pins = len(pin_states(sideset_init))
        optional = side_pins > 0 and any(each.side_value is None for each in listing.instructions)
        words = array("H", listing.encode(side_pins, optional))
        wrap_top = len(words) - 1 if listing.wrap_top is None else listing.wrap_top
        execctrl = (
            optional * SIDE_EN | side_pindir << 29 | wrap_top << 12 | listing.wrap_bottom << 7
        )
        return [words, -1, -1, -1, execctrl, shiftctrl, out_init, set_init, sideset_init]

    return assemble


def asm_pio_encode(instruction: str, sideset_count: int, sideset_opt: bool = False) -> int:
    """One instruction. `sideset_count` includes the enable bit."""
    listing = _Listing()
    exec(instruction, listing.names() | {"jmp": None})
    if len(listing.instructions) != 1:
        raise PIOASMError("expecting exactly 1 instruction")
    return listing.encode(sideset_count - bool(sideset_opt), bool(sideset_opt))[0]
