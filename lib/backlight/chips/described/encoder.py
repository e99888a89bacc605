"""From codes to a described board's bytes. It is the frame path, and allocates nothing."""

# Viper's only name for a list is `object`.
# mypy: disable-error-code="index"

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8, ptr16, ptr32

# `encode` takes one list of these tables.
_CODES = const(0)  # two bytes each, high first
_PLAIN = const(1)  # the frame as it is laid out in a Program, before any bit is reversed
_JOBS = const(2)  # (job, place in _PLAIN, count) for each, and then END
_NUMBERS = const(3)
_CRC = const(4)
_WIRE_BYTES = const(5)

# Jobs
END = const(0)
LEVELS = const(1)  # pack the next `count` codes
CHECKSUM = const(2)  # of the `count` bytes before it, or of the transfer's codes
SEND = const(3)  # a transfer of `count` bytes is complete

# Numbers
_WIDTH = const(0)  # of a level's place
_SHIFT = const(1)  # of the code in that place
_INVERT = const(2)
_LOW_FIRST = const(3)
_KIND = const(4)
_SIZE = const(5)  # of the checksum in bytes
_MEAN_SHIFT = const(6)
_INIT = const(7)
_XOR = const(8)
_CHECKSUM_LOW_FIRST = const(9)

# Kinds of checksum
SUM = const(0)
XOR = const(1)
MEAN = const(2)
CRC = const(3)
REFLECTED_CRC = const(4)


@micropython.viper
def encode(at: int, value: int, tables: object, frame: ptr8) -> object:
    """`at` and `value` are passed as 0: as arguments, viper keeps them in registers."""
    codes = ptr8(tables[_CODES])
    plain = ptr8(tables[_PLAIN])
    jobs = ptr32(tables[_JOBS])
    numbers = ptr32(tables[_NUMBERS])
    crc = ptr16(tables[_CRC])
    wire_bytes = ptr8(tables[_WIRE_BYTES])
    width = numbers[_WIDTH]
    job = source = total = levels = 0
    while jobs[job] != END:
        at = jobs[job + 1]
        count = jobs[job + 2]
        if jobs[job] == LEVELS:
            levels += count
            value = held = 0  # the `held` bits that are not in a byte yet
            for _ in range(count):
                code = (codes[source] << 8 | codes[source + 1]) ^ numbers[_INVERT]
                source += 2
                total += code
                code <<= numbers[_SHIFT]
                value = value | code << held if numbers[_LOW_FIRST] else value << width | code
                held += width
                while held >= 8:
                    held -= 8
                    if numbers[_LOW_FIRST]:
                        plain[at] = value
                        value >>= 8
                    else:
                        plain[at] = value >> held
                        value &= (1 << held) - 1
                    at += 1
            if held:
                plain[at] = value if numbers[_LOW_FIRST] else value << (8 - held)
        elif jobs[job] == CHECKSUM:
            kind = numbers[_KIND]
            value = numbers[_INIT]
            top = 8 * numbers[_SIZE] - 8
            if kind == MEAN:
                value = total // levels >> numbers[_MEAN_SHIFT]
            else:
                for source_at in range(at - count, at):
                    code = plain[source_at]
                    if kind == SUM:
                        value += code
                    elif kind == XOR:
                        value ^= code
                    elif kind == CRC:
                        value = (value & 255) << 8 ^ crc[(value >> top ^ code) & 255]
                    else:
                        value = value >> 8 ^ crc[(value ^ code) & 255]
            value ^= numbers[_XOR]
            if top:
                plain[at + numbers[_CHECKSUM_LOW_FIRST]] = value >> 8
                at += 1 - numbers[_CHECKSUM_LOW_FIRST]
            plain[at] = value
        else:
            for _ in range(count):
                frame[at] = wire_bytes[plain[at]]
                at += 1
            total = levels = 0
        job += 3
    return None
