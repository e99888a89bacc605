"""Words for what is wrong with a key. A board that is right never loads this."""

from backlight.errors import hint, printable

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.kinds import Key

TRANSIENT = True

MOST_UNKNOWN = 20  # keys that get a line each


def allowed(key: Key) -> str:
    words: str = key[1][0] % tuple(
        ", ".join(map(str, each)) if type(each) is tuple else each for each in key[1][1:]
    )
    return words


def wrong_value(name: str, key: Key, given: dict[str, Any]) -> str:
    words = allowed(key)
    if name not in given:
        return "%s: missing; give %s" % (name, words)
    value = given[name]
    found = _brief(value)
    many: Any = key[0]
    if type(value) in (list, tuple) and hasattr(many, "fits"):
        if many.fits(value):
            place = [many.item(each) is None for each in value].index(True)
            found = "%s, at place %d in the list," % (_brief(value[place]), place)
    elif type(value) is str and key[0](_unquoted(value)) is not None:
        words += ", without quotes"
    return "%s: %s is not allowed; give %s" % (name, found, words)


def unknown_keys(unknown: list[str], keys: Any) -> list[str]:
    listed = sorted(unknown[:200])[:MOST_UNKNOWN]
    problems = ["%s: %s" % (_plain(name), _unknown(name, keys)) for name in listed]
    if len(unknown) > len(listed):
        problems.append("unknown keys: %d more" % (len(unknown) - len(listed)))
    return problems


def unknown_setting(name: Any, keys: Any) -> str:
    return _plain(str(name)) + _likely(str(name), keys)


def _unknown(name: str, keys: Any) -> str:
    if _inside(name, keys):
        return "must be a table; write [%s] on a line of its own, and its keys below" % name
    table = name.partition(".")[0]
    advice = _likely(name, keys)
    if not advice and _inside(table, keys):
        names = sorted(key[len(table) + 1 :] for key in _inside(table, keys))
        advice = "; [%s] takes %s" % (table, ", ".join(names))
    elif not advice:
        names = sorted({"[%s]" % key.partition(".")[0] if "." in key else key for key in keys})
        advice = "; the top level takes " + ", ".join(names)
    return "unknown key" + advice


def _likely(name: str, keys: Any) -> str:
    """A key in the wrong table, or else a misspelt one. Only one table is searched, for speed."""
    name = name[:60].lower().strip('"')
    table, _, inner = name.rpartition(".")
    same = [name] if name in keys else [key for key in keys if key.rpartition(".")[2] == inner]
    if len(same) == 1:
        return " (did you mean %s?)" % same[0]
    nearby = _inside(table, keys)
    if nearby:
        return hint(inner, [key[len(table) + 1 :] for key in nearby]).replace(
            "mean ", "mean %s." % table
        )
    start = "." + inner[:2]
    return hint(name, [key for key in keys if key[0] == name[:1] or start in key])


def _inside(table: str, keys: Any) -> list[str]:
    table += "."
    return [key for key in keys if key.startswith(table)]


def _unquoted(text: str) -> Any:
    text = text.strip().lower()
    try:
        return float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text)


def _plain(text: str) -> str:
    """Short, and safe to print on one line."""
    shown = "".join(each if printable(ord(each)) else "?" for each in text[:48])
    return shown + "..." if len(text) > 48 else shown


def _brief(value: Any) -> str:
    """Without `repr`, which a deep table or a huge number can make fail."""
    kind = type(value)
    if kind is str:
        return '"%s"' % _plain(value)
    if kind is bool:
        return "true" if value else "false"
    if kind is int and abs(value) >= 10**15:
        return "so large a number"
    if kind is float:
        return "%.7g" % value
    if kind in (list, tuple):
        return "a list of %d" % len(value)
    return "a table" if kind is dict else _plain(str(value))
