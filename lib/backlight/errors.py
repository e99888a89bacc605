"""The errors that the package raises. docs/troubleshooting.md has an entry for each code."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Error(ValueError):
    """A refusal or a failure. The console prints it as `err CODE message`."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code
        self.message = message


class BoardError(Error):
    """Everything that is wrong with a board file, and the settings that were right."""

    def __init__(self, problems: list[str], settings: dict[str, Any] | None = None) -> None:
        super().__init__("board", "; ".join(problems))
        self.problems = problems
        self.settings = settings or {}


class ChipError(Error):
    """The chips, or one of them, cannot be driven as they are."""

    def __init__(self, code: str, chip: int | None, message: str) -> None:
        super().__init__(code, message)
        self.chip = chip


def whole(what: str, value: Any, low: int, high: int) -> int:
    """Return `value` if it is an integer in the range, and refuse it if not."""
    if type(value) is not int or not low <= value <= high:
        raise Error(
            "range", "%s must be a whole number from %d to %d, not %r" % (what, low, high, value)
        )
    return value


def printable(code: int) -> bool:
    # JSON writes what is past U+FFFF as a surrogate pair, which MicroPython does not join.
    return 32 <= code < 127 or 160 <= code < 0xD800 or 0xE000 <= code < 0xFFFD


def hint(word: str, known: Any) -> str:
    """Name the known word that `word` most likely means, or return ""."""
    best = ""
    best_score = 0.55
    mine = _pairs(word)
    for name in known:
        theirs = _pairs(name)
        score = 2 * len(mine & theirs) / (len(mine) + len(theirs))
        if sorted(word) == sorted(name):
            score = 1
        if score > best_score or (score == best_score and name < best):
            best, best_score = name, score
    return " (did you mean %s?)" % best if best else ""


def _pairs(word: str) -> set[str]:
    word = " %s " % word[:40].lower().replace(".", " ")
    return {word[i : i + 2] for i in range(len(word) - 1)}
