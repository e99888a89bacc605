"""Reads the size of the machine code in an .mpy file of version 6."""

import io

_BYTECODE, _NATIVE, _VIPER, _ASM = range(4)
_STR, _BYTES, _TUPLE = 5, 6, 10


def native_sizes(data: bytes) -> list[int]:
    """The bytes of each native, viper or assembler function."""
    file = io.BytesIO(data[4:])
    sizes = []

    def number() -> int:
        value = 0
        while (byte := file.read(1)[0]) & 0x80:
            value = value << 7 | byte & 0x7F
        return value << 7 | byte

    def constant() -> None:
        kind = file.read(1)[0]
        if kind == _TUPLE:
            for _ in range(number()):
                constant()
        elif kind >= _STR:
            file.read(number() + (kind in (_STR, _BYTES)))

    def function() -> None:
        head = number()
        kind, size = head & 3, head >> 3
        file.read(size)
        if kind != _BYTECODE:
            sizes.append(size)
            for _ in range(3 if kind == _ASM else 1):
                number()
        for _ in range(number() if head & 4 else 0):
            function()

    names, constants = number(), number()
    for _ in range(names):
        if not (length := number()) & 1:  # else it is one of MicroPython's own
            file.read((length >> 1) + 1)
    for _ in range(constants):
        constant()
    function()
    return sizes
