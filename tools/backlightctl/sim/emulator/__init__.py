"""Stock MicroPython on an emulated RP2040, wired to the simulated bench."""

from backlightctl.sim.emulator.emulator import Emulator, ReplError, Resources
from backlightctl.sim.emulator.peripheral import EmulatorError

__all__ = ["Emulator", "EmulatorError", "ReplError", "Resources"]
