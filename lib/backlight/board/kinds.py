"""The kinds of value that a key can take.

A key is `(convert, allowed, default)`. `convert` returns the clean value, or None if the
value is wrong; `allowed` says in words what is right.
"""

from backlight.errors import printable

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Key = tuple[Callable[[Any], Any], Any, Any]

TRANSIENT = True

REQUIRED = ...


class Refusal(Exception):
    """Raised by a rule, with the key at fault and what is wrong."""


def _number(value: Any, low: float, high: float) -> Any:
    kind = type(value)
    if (kind is not int and kind is not float) or not low <= value <= high:
        return None
    return value if kind is int or value != int(value) else int(value)


def number(low: float, high: float, default: Any = None) -> Key:
    return lambda value: _number(value, low, high), ("a number from %s to %s", low, high), default


def integer(low: int, high: int, default: Any = None) -> Key:
    def convert(value: Any) -> int | None:
        value = _number(value, low, high)
        return value if type(value) is int else None

    words = ("%s", low) if low == high else ("a whole number from %s to %s", low, high)
    return convert, words, default


def pin(default: object = None) -> Key:
    return integer(0, 48, default)


def choice(options: tuple[Any, ...], default: Any = None) -> Key:
    def convert(value: Any) -> Any:
        if type(value) is str:
            value = value.strip().lower().replace("center", "centre").replace("gray", "grey")
        for option in options:
            if type(option) is str:
                if type(value) is str and value == option:
                    return option
            elif _number(value, option - 1e-4, option + 1e-4) is not None:
                return option
        return None

    return convert, ("one of %s", options), default


def flag(default: Any = False) -> Key:
    return lambda value: value if type(value) is bool else None, ("true or false",), default


def text(longest: int, default: Any = None) -> Key:
    def convert(value: Any) -> str | None:
        fits = type(value) is str and 0 < len(value) <= longest
        return value if fits and all(map(printable, map(ord, value))) else None

    words = "text of 1 to %s characters, with no emoji or control characters"
    return convert, (words, longest), default


class Many:
    """Converts a list. One value on its own counts as a list of one."""

    def __init__(self, item: Callable[[Any], Any], fewest: int, most: int) -> None:
        self.item, self._fewest, self._most = item, fewest, most

    def fits(self, values: Any) -> bool:
        return self._fewest <= len(values) <= self._most

    def __call__(self, value: Any) -> list[Any] | None:
        values = value if type(value) in (list, tuple) else [value]
        if not self.fits(values):
            return None
        values = list(map(self.item, values))
        return None if None in values else values


def many(item: Key, fewest: int, most: int, default: Any = None) -> Key:
    size = fewest if fewest == most else "%d to %d" % (fewest, most)
    words = ("a list of %s values, each " + item[1][0], size) + item[1][1:]
    return Many(item[0], fewest, most), words, default


def table(default: Any = None) -> Key:
    return lambda value: value if type(value) is dict else None, ("a table",), default


def flatten(tables: dict[str, Any], keys: Any) -> dict[str, Any]:
    """Turn `[drive] pwm_hz` into `drive.pwm_hz`."""
    flat = {}
    for name, value in tables.items():
        if type(value) is dict and name not in keys:
            for inner, each in value.items():
                flat["%s.%s" % (name, inner)] = each
        else:  # a name with a dot in it must not pass for a key inside a table
            name = str(name)
            flat['"%s"' % name if "." in name else name] = value
    return flat


def read(
    given: dict[str, Any], keys: dict[str, Key], problems: list[str], prefix: str = ""
) -> dict[str, Any]:
    """Return the keys that are right or have a default. Add a problem for each of the others."""
    settings = {}
    for name in keys:
        key = keys[name]
        if name in given:
            value = key[0](given[name])
            wrong = value is None
        else:
            value = key[2]
            wrong = value is REQUIRED
        if wrong:
            from backlight.board import advice

            problems.append(prefix + advice.wrong_value(name, key, given))
        else:
            settings[name] = value
    return settings


def refuse_unknown(given: dict[str, Any], keys: Any, problems: list[str], prefix: str = "") -> None:
    unknown = [name for name in given if name not in keys]
    if unknown:
        from backlight.board import advice

        problems += [prefix + each for each in advice.unknown_keys(unknown, keys)]


def nearest(key: str, wanted: float, possible: Any, unit: str, tolerance: float = 0) -> int:
    """Return the index of the value in `possible` that `wanted` means, or refuse it."""
    distances = [abs(each - wanted) for each in possible]
    # Half-way between two, the first: which is nearer would depend on the float's precision.
    enough = min(distances) + abs(wanted) * 1e-6
    index = 0
    while distances[index] > enough:
        index += 1
    if distances[index] > tolerance + 1e-3:
        raise Refusal(
            key,
            "the chip cannot do %g %s; the nearest is %.4g %s"
            % (wanted, unit, possible[index], unit),
        )
    return index


def within_limit(cfg: dict[str, Any], key: str, peak_ma: float, why: str = "") -> None:
    limit = cfg["limits.max_current_ma"]
    if peak_ma > limit + 1e-3:
        raise Refusal(key, "%.4g mA%s is over limits.max_current_ma, %g mA" % (peak_ma, why, limit))


def nearest_current(cfg: dict[str, Any], key: str, wanted: float, possible: list[float]) -> int:
    """For a chip whose steps are no round numbers: the nearest step that is within the limit."""
    within_limit(cfg, key, wanted)
    step = max(possible[1] - possible[0], possible[-1] - possible[-2])
    index = nearest(key, wanted, possible, "mA", step / 2)
    if index and possible[index] > cfg["limits.max_current_ma"] + 1e-3:
        index -= 1
    within_limit(cfg, key, possible[index], ", the chip's nearest step,")
    return index
