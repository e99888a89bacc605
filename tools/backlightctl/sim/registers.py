"""What the stubs' and the emulator's blocks of registers have in common."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class ByKey(dict[int, T]):
    """Makes each entry when it is first wanted."""

    def __init__(self, make: Callable[[int], T]) -> None:
        self._make = make

    def __missing__(self, key: int) -> T:
        made = self[key] = self._make(key)
        return made


def apply_alias(old: int, value: int, alias: int) -> int:
    """The plain, XOR, set and clear views of a register (RP2040 datasheet §2.1.2)."""
    return (value, old ^ value, old | value, old & ~value)[alias]
