"""The nine PIO instructions (RP2040 datasheet §3.4), each decoded once into a function."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from backlightctl.sim.emulator.peripheral import EmulatorError

if TYPE_CHECKING:
    from backlightctl.sim.emulator.state_machine import StateMachine

# An action returns None to go on, an address to jump to, or one of these.
STALL = -1  # until woken
RETRY = -2  # on the next tick

Action = Callable[[], int | None]
Writer = Callable[[int], int | None]
# The action, its ticks with the delay, its side-set, and whether it is an OUT.
Instruction = tuple[Action, int, Action | None, bool]

_WORD = 0xFFFF_FFFF
_RX_STALL, _TX_STALL = 1, 1 << 24  # in FDEBUG
_PINS, _X, _Y, _NULL, _PINDIRS, _PC, _ISR, _EXEC = range(8)  # as OUT numbers its destinations
_OSR = 8
_MOV_DESTINATIONS = (_PINS, _X, _Y, _NULL, _EXEC, _PC, _ISR, _OSR)


def decode(sm: "StateMachine", opcode: int) -> Instruction:
    """The result holds until the machine's configuration changes."""
    if sm.execctrl >> 17 & 3:
        raise EmulatorError("PIO's OUT_STICKY and INLINE_OUT_EN are not modelled")
    kind, field, high, low = opcode >> 13, opcode >> 8 & 31, opcode >> 5 & 7, opcode & 31
    side_bits, optional = sm.pinctrl >> 29, sm.execctrl >> 30 & 1
    ticks = 1 + (field & 31 >> side_bits)
    side_set = None
    if side_bits and (field & 16 or not optional):
        write = _pins(sm, sm.pinctrl >> 10 & 31, side_bits - optional, sm.execctrl >> 29 & 1)
        side_set = partial(write, field >> 5 - side_bits)
    if (kind, high) in ((3, _EXEC), (5, 4)):
        ticks = 1  # the delay of an OUT or MOV to EXEC is ignored
    if kind == 0:
        action = _jmp(sm, high, low, ticks)
    else:
        action = (_wait, _in, _out, _push_pull, _mov, _irq, _set)[kind - 1](sm, high, low)
    return action, ticks, side_set, kind == 3


def _rotate_left(word: int, bits: int) -> int:
    return (word << bits | word >> 32 - bits) & _WORD


def _pins(sm: "StateMachine", base: int, count: int, directions: int) -> Writer:
    pio, mask = sm.pio, _rotate_left((1 << min(count, 32)) - 1, base)

    def write_values(word: int) -> None:
        pio.values ^= (pio.values ^ (word << base | word >> 32 - base)) & mask

    def write_directions(word: int) -> None:
        pio.directions ^= (pio.directions ^ _rotate_left(word, base)) & mask

    return write_directions if directions else write_values


def _source(sm: "StateMachine", source: int) -> Callable[[], int]:
    if source == 0:
        base = sm.pinctrl >> 15 & 31
        return lambda: _rotate_left(sm.pio.inputs(), 32 - base)
    if source == 5:
        fifo, level = sm.rx if sm.execctrl & 16 else sm.tx, sm.execctrl & 15
        return lambda: _WORD if len(fifo) < level else 0
    name = {1: "x", 2: "y", 6: "isr", 7: "osr"}.get(source)
    return partial(getattr, sm, name) if name else lambda: 0


def _destination(sm: "StateMachine", destination: int, bits: int) -> Writer:
    def write_isr(word: int) -> None:
        sm.isr, sm.isr_count = word, bits

    def write_osr(word: int) -> None:
        sm.osr, sm.osr_count = word, 0

    def execute(word: int) -> None:
        sm.executee = word & 0xFFFF

    if destination in (_PINS, _PINDIRS):
        return _pins(sm, sm.pinctrl & 31, sm.pinctrl >> 20 & 63, destination == _PINDIRS)
    writers: dict[int, Writer] = {
        _X: partial(setattr, sm, "x"),
        _Y: partial(setattr, sm, "y"),
        _NULL: lambda word: None,
        _PC: lambda word: word & 31,
        _ISR: write_isr,
        _EXEC: execute,
        _OSR: write_osr,
    }
    return writers[destination]


def _flag(sm: "StateMachine", index: int) -> int:
    return 1 << (index & 4 | index + sm.index & 3 if index & 16 else index & 7)


def _jmp(sm: "StateMachine", condition: int, target: int, ticks: int) -> Action:
    counter, pin = "x" if condition == 2 else "y", sm.execctrl >> 24 & 31

    def count_down() -> int | None:
        count = getattr(sm, counter)
        setattr(sm, counter, count - 1 & _WORD)
        if not count:
            return None
        if sm.pc == target and sm.forced is None:
            sm.skip_loop(counter, ticks)
        return target

    actions: tuple[Action, ...] = (
        lambda: STALL if sm.pc == target and sm.forced is None else target,
        lambda: None if sm.x else target,
        count_down,
        lambda: None if sm.y else target,
        count_down,
        lambda: target if sm.x != sm.y else None,
        lambda: target if sm.pio.inputs() >> pin & 1 else None,
        lambda: target if sm.osr_count < sm.pull_bits else None,
    )
    return actions[condition]


def _wait(sm: "StateMachine", high: int, index: int) -> Action:
    pio, level, source = sm.pio, high >> 2, high & 3
    pin = index + (sm.pinctrl >> 15) & 31 if source else index
    flag = _flag(sm, index)

    def for_pin() -> int | None:
        if pio.inputs() >> pin & 1 == level:
            return None
        if pio.gpio.synchronised() != pio.gpio.inputs:
            return RETRY  # an edge may be on its way through the synchroniser
        pio.gpio.on_next_edge(pin, sm.wake_for_pin)
        return STALL

    def for_flag() -> int | None:
        if bool(pio.flags & flag) != level:
            return STALL
        if level:
            pio.set_flags(pio.flags & ~flag)
        return None

    return for_flag if source == 2 else for_pin


def _in(sm: "StateMachine", source: int, count: int) -> Action:
    read, bits = _source(sm, source), count or 32
    mask = (1 << bits) - 1

    def action() -> int | None:
        pushes = sm.autopush and sm.isr_count + bits >= sm.push_bits
        if pushes and len(sm.rx) >= sm.rx_depth:
            sm.pio.debug |= _RX_STALL << sm.index
            return STALL
        if sm.in_right:
            sm.isr = sm.isr >> bits | (read() & mask) << 32 - bits
        else:
            sm.isr = (sm.isr << bits | read() & mask) & _WORD
        sm.isr_count = min(32, sm.isr_count + bits)
        if pushes:
            sm.push()
        return None

    return action


def _out(sm: "StateMachine", destination: int, count: int) -> Action:
    bits = count or 32
    write, mask = _destination(sm, destination, bits), (1 << bits) - 1

    def action() -> int | None:
        if sm.autopull and sm.osr_count >= sm.pull_bits:
            # The OSR cannot be filled and shifted on the same tick (§3.5.4.2).
            if sm.tx:
                sm.pull()
                return RETRY
            sm.pio.debug |= _TX_STALL << sm.index
            return STALL
        if sm.out_right:
            word, sm.osr = sm.osr & mask, sm.osr >> bits
        else:
            word, sm.osr = sm.osr >> 32 - bits, sm.osr << bits & _WORD
        sm.osr_count += bits  # not held at 32, as it is only ever compared with a threshold
        if sm.autopull and sm.osr_count >= sm.pull_bits and sm.tx:
            sm.pull()
        return write(word)

    return action


def _push_pull(sm: "StateMachine", high: int, _low: int) -> Action:
    conditional, block = high & 2, high & 1

    def push() -> int | None:
        if conditional and sm.isr_count < sm.push_bits:
            return None
        if len(sm.rx) < sm.rx_depth:
            sm.push()
            return None
        sm.pio.debug |= _RX_STALL << sm.index
        if block:
            return STALL
        sm.isr = sm.isr_count = 0
        return None

    def pull() -> int | None:
        if conditional and sm.osr_count < sm.pull_bits or sm.autopull and sm.osr_count == 0:
            return None  # with autopull, a PULL does nothing to a full OSR
        if sm.tx:
            sm.pull()
        elif block:
            sm.pio.debug |= _TX_STALL << sm.index
            return STALL
        else:
            sm.osr, sm.osr_count = sm.x, 0
        return None

    return pull if high & 4 else push


def _mov(sm: "StateMachine", destination: int, low: int) -> Action:
    read, write = _source(sm, low & 7), _destination(sm, _MOV_DESTINATIONS[destination], 0)
    if low >> 3 == 1:
        return lambda: write(read() ^ _WORD)
    if low >> 3 == 2:
        return lambda: write(int(f"{read():032b}"[::-1], 2))
    return lambda: write(read())


def _irq(sm: "StateMachine", high: int, index: int) -> Action:
    pio, flag = sm.pio, _flag(sm, index)

    def set_and_wait() -> int | None:
        if not sm.irq_waiting:
            pio.set_flags(pio.flags | flag)
        sm.irq_waiting = bool(pio.flags & flag)
        return STALL if sm.irq_waiting else None

    if high & 2:
        return lambda: pio.set_flags(pio.flags & ~flag)
    return set_and_wait if high & 1 else lambda: pio.set_flags(pio.flags | flag)


def _set(sm: "StateMachine", destination: int, value: int) -> Action:
    if destination in (_PINS, _PINDIRS):
        base, count = sm.pinctrl >> 5 & 31, sm.pinctrl >> 26 & 7
        return partial(_pins(sm, base, count, destination == _PINDIRS), value)
    return partial(_destination(sm, destination if destination in (_X, _Y) else _NULL, 0), value)
