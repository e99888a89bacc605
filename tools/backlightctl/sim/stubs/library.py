"""The modules that need no hardware: CPython's own, cut down to what MicroPython has.

`struct` and `bytearray` still refuse a value that does not fit, which a board truncates.
"""

import array
import hashlib
import importlib
import json
import struct
from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any, NoReturn

# As `dir` lists them in MicroPython 1.28 on an RP2040.
_NAMES = {
    "binascii": "a2b_base64 b2a_base64 crc32 hexlify unhexlify",
    "cmath": "cos e exp log log10 phase pi polar rect sin sqrt",
    "collections": "OrderedDict deque namedtuple",
    "errno": """EACCES EADDRINUSE EAGAIN EALREADY EBADF ECONNABORTED ECONNREFUSED ECONNRESET EEXIST
        EHOSTUNREACH EINPROGRESS EINVAL EIO EISDIR ENOBUFS ENODEV ENOENT ENOMEM ENOTCONN
        EOPNOTSUPP EPERM ETIMEDOUT errorcode""",
    "heapq": "heapify heappop heappush",
    "math": """acos acosh asin asinh atan atan2 atanh ceil copysign cos cosh degrees e erf erfc exp
        expm1 fabs factorial floor fmod frexp gamma inf isclose isfinite isinf isnan ldexp lgamma
        log log10 log2 modf nan pi pow radians sin sinh sqrt tan tanh tau trunc""",
    "re": "compile match search sub",
}
MODULES = frozenset((*_NAMES, "array", "hashlib", "json", "struct"))


@cache
def contents(name: str) -> dict[str, Any]:
    if name == "array":
        return {"array": _Array}
    if name == "hashlib":
        return {kind: partial(_Hash, kind) for kind in ("md5", "sha1", "sha256")}
    if name == "json":
        return {"dump": _dump, "dumps": _dumps, "load": _load, "loads": _loads}
    if name == "struct":
        functions = (struct.calcsize, struct.pack, struct.pack_into, struct.unpack_from)
        made = {function.__name__: _with_short_longs(function) for function in functions}
        return made | {"unpack": made["unpack_from"]}  # which takes a longer buffer too
    whole = importlib.import_module(name)
    found = {each: getattr(whole, each) for each in _NAMES[name].split()}
    return found | ({"crc32": _crc32(found["crc32"])} if name == "binascii" else {})


def _crc32(real: Callable[[Any, int], int]) -> Callable[..., int]:
    return lambda data, value=0, /: real(data.encode() if isinstance(data, str) else data, value)


def _with_short_longs(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def call(layout: str, /, *args: Any) -> Any:
        try:
            return function(layout.replace("l", "i").replace("L", "I"), *args)
        except struct.error as error:
            raise ValueError(str(error)) from None

    return call


def _dumps(value: Any, /, *, separators: tuple[str, str] | None = None) -> str:
    return json.dumps(value, separators=separators, ensure_ascii=False)


def _dump(value: Any, stream: Any, /, *, separators: tuple[str, str] | None = None) -> None:
    stream.write(_dumps(value, separators=separators))


def _loads(text: Any, /) -> Any:
    try:
        return json.loads(text if isinstance(text, str) else memoryview(text).tobytes().decode())
    except ValueError:
        raise ValueError("syntax error in JSON") from None


def _load(stream: Any, /) -> Any:
    return _loads(stream.read())


class _Hash:
    """It takes text too, has no `hexdigest`, and gives its digest once."""

    def __init__(self, kind: str, data: Any = b"", /) -> None:
        self._hash = hashlib.new(kind)
        self._final = False
        self.update(data)

    def update(self, data: Any, /) -> None:
        if self._final:
            raise ValueError("hash is final")
        self._hash.update(data.encode() if isinstance(data, str) else data)

    def digest(self) -> bytes:
        self.update(b"")
        self._final = True
        return self._hash.digest()


class _Absent:
    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, _instance: object, _owner: type) -> NoReturn:
        raise AttributeError(f"'array' object has no attribute '{self._name}'")


_store = array.array.__setitem__


def _truncated(typecode: str, value: int) -> int:
    span = 1 << 8 * array.array(typecode).itemsize
    low = -span // 2 if typecode.islower() else 0
    return (value - low) % span + low


class _Array(array.array):  # type: ignore[type-arg]
    """A long has 32 bits, a store keeps the low bits, and only `append` and `extend` exist."""

    def __new__(cls, typecode: str, initial: Any = (), /) -> "_Array":
        typecode = {"l": "i", "L": "I"}.get(typecode, typecode)
        if not isinstance(initial, bytes | bytearray):
            initial = list(initial)
        try:
            return super().__new__(cls, typecode, initial)
        except OverflowError:
            return super().__new__(cls, typecode, [_truncated(typecode, each) for each in initial])

    def __setitem__(self, index: Any, value: Any) -> None:
        try:
            _store(self, index, value)
        except OverflowError:
            _store(self, index, _truncated(super().typecode, value))

    def append(self, value: Any, /) -> None:
        super().append(0)
        self[-1] = value

    def extend(self, values: Any, /) -> None:
        super().extend(_Array(super().typecode, values))

    def __contains__(self, _value: object) -> NoReturn:
        raise NotImplementedError("an array cannot be searched")

    def __delitem__(self, _index: Any) -> NoReturn:
        raise TypeError("'array' object doesn't support item deletion")

    def __mul__(self, _times: Any) -> NoReturn:
        raise TypeError("unsupported types for __mul__: 'array', 'int'")


for _name in dir(array.array):
    if not _name.startswith("_") and _name not in ("append", "extend"):
        setattr(_Array, _name, _Absent(_name))
