"""Exceptions that pass through device code. `except Exception` does not catch them."""

import errno


class SimulatorError(BaseException):
    """The device code did what would hang or corrupt a board, or what is not simulated."""


class Reset(BaseException):
    """The MCU was reset under the running code. The argument is the cause."""


class PowerCut(Reset):
    """The MCU lost power, and stays off until `Simulator.power_cycle`."""


def os_error(name: str) -> OSError:
    """An OSError as MicroPython makes it: the number is its one argument."""
    error = OSError(getattr(errno, name))
    error.errno = error.args[0]
    return error
