"""Viper's pointer types, which the compiler knows and no module defines.

Viper refuses `-> None`, so a function with no result returns None as an `object`.
"""

from typing import Any, TypeAlias

ptr8: TypeAlias = Any
ptr16: TypeAlias = Any
ptr32: TypeAlias = Any
uint: TypeAlias = int
