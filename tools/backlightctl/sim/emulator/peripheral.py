"""What the blocks that replace rp2040py's have in common."""

from abc import ABC, abstractmethod

from backlightctl.sim.registers import apply_alias


class EmulatorError(Exception):
    """The emulated board crashed, or used something that is not modelled."""


class Peripheral(ABC):
    """A block of registers on rp2040py's bus."""

    raw_write_value = 0  # the word on the bus, for write-one-to-clear registers

    @abstractmethod
    def reset(self) -> None: ...

    @abstractmethod
    def read_uint32(self, offset: int) -> int: ...

    @abstractmethod
    def write_uint32(self, offset: int, value: int) -> None: ...

    def write_uint32_atomic(self, offset: int, value: int, atomic_type: int) -> None:
        """A write, or its XOR, set or clear alias (RP2040 datasheet §2.1.2)."""
        self.raw_write_value = value
        if atomic_type:
            value = apply_alias(self.read_uint32(offset), value, atomic_type)
        self.write_uint32(offset, value)
