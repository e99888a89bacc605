"""A sampling profiler for the firmware's functions. It looks from outside, so costs no time.

It knows the layout of MicroPython 1.28's function objects and call frames on a 32-bit MCU.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from backlightctl.bench.subjects import Subject
from backlightctl.errors import ToolError

EVERY_NS = 5000
INTERRUPT = "interrupt"

_STACK_END = 0x2004_2000
_CODE_AT = 12  # in a function object
_LONGEST_CODE = 2000  # bytes of machine code in one function
_BLX = 0x4780, 0xFF87  # the instruction, and its mask

Sample = tuple[int, str]  # time, and the innermost function


class Functions:
    """Those that the board has loaded by now."""

    def __init__(self, subject: Subject) -> None:
        self._emulator = subject.emulator
        self._mcu = mcu = subject.emulator.chip.mcu
        subject.serve()
        subject.emulator.usb.write(subject.encode([0] * subject.zones) * 2)
        subject.emulator.run(150)
        lines = subject.evaluate("import probe\nprobe.list_functions()").splitlines()
        self._names = {int(at): name for at, name in map(str.split, lines)}
        self._bytecode_type = int(subject.evaluate("print(id(type(lambda: 0)))"))
        native = [at for at in self._names if mcu.read_uint32(at) != self._bytecode_type]
        self._code = sorted((mcu.read_uint32(at + _CODE_AT), self._names[at]) for at in native)

    @contextmanager
    def sampled(self) -> Iterator[list[Sample]]:
        clock = self._emulator.clock
        samples: list[Sample] = []

        def sample() -> None:
            samples.append((clock.now, self._innermost()))
            alarm.schedule(EVERY_NS)

        alarm = clock.call_at(clock.now, sample)
        try:
            yield samples
        finally:
            alarm.cancel()

    def _innermost(self) -> str:
        mcu = self._mcu
        if mcu.core.ipsr:
            return INTERRUPT
        if name := self._native_at(mcu.core.pc):
            return name
        for at in range(mcu.core.sp, _STACK_END - 8, 4):
            word = mcu.read_uint32(at)
            # A bytecode frame begins with its function, and two words on points just past itself.
            if word in self._names and 0 < mcu.read_uint32(at + 8) - at < 80:
                return self._names[word]
            name = self._native_at(word) if word & 1 else None
            if name and mcu.read_uint16(word - 3) & _BLX[1] == _BLX[0]:  # a return address
                return name
        return ""

    def _native_at(self, address: int) -> str | None:
        index = bisect_right(self._code, address, key=lambda each: each[0]) - 1
        if index >= 0 and address - self._code[index][0] < _LONGEST_CODE:
            return self._code[index][1]
        return None


def until_end_of(name: str, samples: Sequence[Sample], since_ns: int) -> list[str]:
    """The functions sampled from then until the next run of this one has ended."""
    names = [each for at_ns, each in samples if at_ns >= since_ns]
    # A stale word on the stack can mislead a sample or two.
    end = next((at for at in range(len(names)) if names[at : at + 4] == [name] * 4), None)
    if end is None:
        raise ToolError(f"the profile never met {name}")
    while end < len(names) and names[end] in (name, INTERRUPT):
        end += 1
    return names[:end]
