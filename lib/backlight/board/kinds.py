"""The kinds of value that a key can take.

A key is `(convert, allowed, default)`. `convert` returns the clean value, or None if the
value is wrong; `allowed` says in words what is right.
"""

from backlight.errors import hint

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Key = tuple[Callable[[Any], Any], Any, Any]

REQUIRED = ...


class Refusal(Exception):
    """Raised by a rule, with the key at fault and what is wrong."""


def _number(value: Any, low: float, high: float) -> Any:
    if type(value) not in (int, float) or not low <= value <= high:
        return None
    return int(value) if value == int(value) else value


def number(low: float, high: float, default: Any = None) -> Key:
    return lambda value: _number(value, low, high), ("a number from %s to %s", low, high), default


def integer(low: int, high: int, default: Any = None) -> Key:
    def convert(value: Any) -> int | None:
        value = _number(value, low, high)
        return value if type(value) is int else None

    return convert, ("a whole number from %s to %s", low, high), default


def choice(options: tuple[Any, ...], default: Any = None) -> Key:
    def convert(value: Any) -> Any:
        if type(value) is str:
            value = value.strip().lower().replace("center", "centre")
        for option in options:
            if type(value) is type(option) is str:
                if value == option:
                    return option
            elif (
                type(option) is not str and _number(value, option - 1e-4, option + 1e-4) is not None
            ):
                return option
        return None

    return convert, ("one of %s", options), default


def flag(default: Any = False) -> Key:
    return lambda value: value if type(value) is bool else None, ("true or false",), default


def text(longest: int, default: Any = None) -> Key:
    def convert(value: Any) -> str | None:
        fits = (
            type(value) is str and len(value) <= longest and all(ord(each) >= 32 for each in value)
        )
        return value if fits else None

    return convert, ("text of up to %s characters", longest), default


def many(item: Key, fewest: int, most: int, default: Any = None) -> Key:
    """A list. One value on its own counts as a list of one."""

    def convert(value: Any) -> list[Any] | None:
        values = value if type(value) in (list, tuple) else [value]
        if not fewest <= len(values) <= most:
            return None
        values = [item[0](each) for each in values]
        return None if None in values else values

    size = fewest if fewest == most else "%d to %d" % (fewest, most)
    return convert, ("a list of %s values, each " + item[1][0], size) + item[1][1:], default


def table(default: Any = None) -> Key:
    return lambda value: value if type(value) is dict else None, ("a table",), default


def flatten(tables: dict[str, Any], keys: Any) -> dict[str, Any]:
    """Turn `[drive] pwm_hz` into `drive.pwm_hz`."""
    flat = {}
    for name, value in tables.items():
        if type(value) is dict and name not in keys:
            for inner, each in value.items():
                flat["%s.%s" % (name, inner)] = each
        else:
            flat[str(name)] = value
    return flat


def read(
    given: dict[str, Any], keys: dict[str, Key], problems: list[str], prefix: str = ""
) -> dict[str, Any]:
    """Return the keys that are right or have a default. Add a problem for each of the others."""
    settings = {}
    for name, (convert, allowed, default) in keys.items():
        if name not in given and default is not REQUIRED:
            settings[name] = default
            continue
        value = convert(given[name]) if name in given else None
        if value is not None:
            settings[name] = value
            continue
        words = allowed[0] % tuple(
            ", ".join(map(str, each)) if type(each) is tuple else each for each in allowed[1:]
        )
        found = "%s is not allowed" % _brief(given[name]) if name in given else "missing"
        problems.append("%s%s: %s; give %s" % (prefix, name, found, words))
    return settings


def refuse_unknown(given: dict[str, Any], keys: Any, problems: list[str], prefix: str = "") -> None:
    unknown = sorted(name for name in given if name not in keys)
    for name in unknown[:20]:
        section = name.partition(".")[0] + "."
        nearby = sorted(key[len(section) :] for key in keys if key.startswith(section))
        advice = hint(name, keys) or (
            "; [%s] takes %s" % (section[:-1], ", ".join(nearby)) if nearby else ""
        )
        problems.append("%s%s: unknown key%s" % (prefix, _brief(name)[1:-1], advice))
    if len(unknown) > 20:
        problems.append(
            "%s%s: and %d more unknown keys" % (prefix, unknown[20][:40], len(unknown) - 21)
        )


def _brief(value: Any) -> str:
    shown = repr(value)
    return shown if len(shown) <= 48 else shown[:44] + "..." + shown[-1]


def nearest(key: str, wanted: float, possible: Any, unit: str, tolerance: float = 0) -> int:
    """Return the index of the value in `possible` that `wanted` means, or refuse it."""
    index = min(range(len(possible)), key=lambda at: abs(possible[at] - wanted))
    if abs(possible[index] - wanted) > tolerance + 1e-3:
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
