"""Makes and reads the packets of a protocol description. Once made, nothing here allocates.

Every packet lies in the canvas as plain bits: preamble, fields, checksum, end. Its fields end on
a byte, so that the CRC goes a byte at a time. compiler.py lays all that out.
"""

# Viper's only name for a list is `object`.
# mypy: disable-error-code="index"

import micropython
from micropython import const

from backlight.ports.bus import Program, put_bits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8, ptr16, uint

    from backlight.chips.wh5097d.plan import Wh5097dPlan

# The packets, in the order of their shapes. The frame's come last.
ASSIGN = const(0)
WRITE = const(1)
READ = const(2)
REPLY = const(3)
FRAME = const(4)

# `shapes` has SHAPE numbers for the whole description, and then as many for each packet.
SHAPE = const(8)
_CODE = const(0)  # 0 two-wire, 1 biphase-mark, 2 Manchester
_LSB = const(1)
_KIND = const(2)  # 1 CRC, 2 sum, 3 XOR
_GROUP = const(3)  # the checksum's width
_INIT = const(4)  # at the top of 16 bits, as is all that has to do with the checksum
_WIDTH = const(5)  # of a level
_SHIFT = const(6)  # of its PWM code
_PWM = const(7)  # a mask for that code, in a level that is ready to send

_AT = const(0)  # the byte at which a packet begins
_SKIP = const(1)  # from there, the bits to its preamble
_FIELDS = const(2)  # to its fields
_LEVELS = const(3)  # and to its levels
_COUNT = const(4)  # of the levels that need more than packing
_CHECK = const(5)  # the byte at which its checksum begins, or 0 if that never changes
_XOR = const(6)  # what those two bytes are XORed with: it has the first bits of the end code too
_LENGTH = const(7)  # in bits

# In `tables`, after the CRC's
_LINE = const(256)
_MIRROR = const(512)


class Codec:
    def __init__(self, plan: Wh5097dPlan) -> None:
        self.canvas = bytearray(plan.canvas)
        self.parts = [self.canvas, plan.shapes, plan.tables, plan.beside]
        self.plan = plan
        self._expected = Program([(0, 0, plan.reply[1] + 16)], False)

    def put(
        self, program: Program, step: int, kind: int, chip: int, register: int, value: int = 0
    ) -> None:
        """Write a packet into a step. `places` has the first bit and the width of these three."""
        self._set(6 * kind, self.plan.first + chip)
        self._set(6 * kind + 2, register)
        self._set(6 * kind + 4, value)
        encode(kind, 0, program, step, 1, self.parts)

    def _set(self, index: int, value: int) -> None:
        at, width = self.plan.places[index], self.plan.places[index + 1]
        put_bits(self.canvas, at, width, self._turned(value, width))

    def _turned(self, value: int, width: int) -> int:
        if not self.plan.shapes[_LSB]:
            return value
        turned = 0
        for at in range(0, 24, 8):
            turned = turned << 8 | self.plan.tables[_MIRROR + (value >> at & 255)]
        return turned >> 24 - width

    def get(self, program: Program, step: int, chip: int, register: int) -> int:
        """The data of a reply that is, bit for bit, the packet that this data makes. Else -1."""
        start, length, at, width = self.plan.reply
        code = self.plan.shapes[_CODE]
        value = 0 if code else program.get(step, at, width)
        for index in range(width if code else 0):
            pair = program.get(step, at + 2 * index, 2)
            value = value << 1 | (pair ^ pair >> 1 if code == 1 else pair) & 1
        value = self._turned(value, width)
        self.put(self._expected, 0, REPLY, chip, register, value)
        for at in range(0, length, 16):
            width = min(16, length - at)
            expected = _window(self._expected.tx, 8 * self._expected.at[0] + at, width)
            if program.get(step, start + at, width) != expected:
                return -1
        return value

    def lit(self, chip: int) -> int:
        """A bit for each of the chip's channels whose PWM code, as last packed, is not 0."""
        plan = self.plan
        shapes, index = plan.shapes, SHAPE * (1 + FRAME + chip // plan.per_packet)
        at = 8 * shapes[index] + shapes[index + _LEVELS] + chip % plan.per_packet * 4 * plan.width
        lit = 0
        for channel in range(4):
            if _window(self.canvas, at + channel * plan.width, plan.width) & shapes[_PWM]:
                lit |= 1 << channel
        return lit

    def runs(self, count: int) -> list[int]:
        """For each `dim` packet, where its levels start and how many there are."""
        shapes, most, runs = self.plan.shapes, self.plan.per_packet, []
        for chip in range(0, count, most):
            index = SHAPE * (1 + FRAME + chip // most)
            runs += [8 * shapes[index] + shapes[index + _LEVELS], 4 * min(most, count - chip)]
        return runs


def _window(data: bytearray, bit: int, width: int) -> int:
    at = bit >> 3
    value = data[at] << 16 | data[at + 1] << 8 | data[at + 2]
    return value >> 24 - (bit & 7) - width & (1 << width) - 1


@micropython.viper
def encode(at: int, value: int, frame: object, step: int, steps: int, parts: object) -> object:
    """Write `steps` packets, from the one numbered `at`, into a program's steps from `step` on.

    `parts` is [canvas, shapes, tables, beside]. Levels are reworked in place, so call it once
    after each packing. The first two arguments are then reused, as viper keeps them in registers.
    """
    data = ptr8(parts[0])
    numbers = ptr16(parts[1])
    table = ptr16(parts[2])
    beside = ptr16(parts[3])
    tx = ptr8(frame.tx)  # type: ignore[attr-defined]
    starts = ptr16(frame.at)  # type: ignore[attr-defined]
    source = int(uint(numbers)) + 2 * SHAPE * at
    index = 0
    steps += step
    while step < steps:
        source += 2 * SHAPE
        shape = ptr16(source)

        width = numbers[_WIDTH]
        bit = 8 * shape[_AT] + shape[_LEVELS]
        end = index + shape[_COUNT]
        while index < end:
            at = bit >> 3
            shift = 24 - (bit & 7) - width
            window = data[at] << 16 | data[at + 1] << 8 | data[at + 2]
            value = (window >> shift) & ((1 << width) - 1)
            window ^= value << shift
            value = value << numbers[_SHIFT] | beside[index]
            if numbers[_LSB]:
                value = table[_MIRROR + (value & 255)] << 8 | table[_MIRROR + (value >> 8)]
                value >>= 16 - width
            value = window | value << shift
            data[at] = value >> 16
            data[at + 1] = value >> 8
            data[at + 2] = value
            bit += width
            index += 1

        end = shape[_CHECK]
        if end:
            at = shape[_AT]
            value = numbers[_INIT]
            if numbers[_KIND] == 1:
                while at < end:
                    value = (value & 255) << 8 ^ table[value >> 8 ^ data[at]]
                    at += 1
            else:
                data[end] = data[end + 1] = 0  # to fill the last group up
                bit = 8 * at + shape[_FIELDS]
                while bit < 8 * end:
                    at = bit >> 3
                    window = (data[at] << 16 | data[at + 1] << 8 | data[at + 2]) << (bit & 7) >> 8
                    window &= 0xFFFF << (16 - numbers[_GROUP])
                    value = value + window if numbers[_KIND] == 2 else value ^ window
                    value &= 0xFFFF
                    bit += numbers[_GROUP]
            value ^= shape[_XOR]
            data[end] = value >> 8
            data[end + 1] = value

        at = shape[_AT]
        end = at + ((shape[_LENGTH] + 7) >> 3)
        shift = 8 - shape[_SKIP]
        bit = starts[step]
        window = 0  # all ones after a high half-bit of biphase-mark
        while at < end:
            value = (data[at] << 8 | data[at + 1]) >> shift
            at += 1
            if numbers[_CODE]:
                value = table[_LINE + (value & 255)] ^ window
                window = 0 - (value & numbers[_CODE] & 1)
                if at == end:  # Dip rests low after the last bit
                    value &= 0xFFFF << 2 * ((0 - shape[_LENGTH]) & 7)
                tx[bit] = value >> 8
                bit += 1
            tx[bit] = value
            bit += 1
        step += 1
    return None
