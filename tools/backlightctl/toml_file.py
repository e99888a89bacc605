"""Reads a TOML file as people save it, and explains the slips that they make in typing one."""

import re
import tomllib
from pathlib import Path
from typing import Any

from backlightctl import text_input

MAX_BYTES = 64 * 1024

_MOST_ERRORS = 20
_STRING_OR_COMMENT = re.compile(r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*""")
_LEGACY = re.compile("[\udc80-\udcff]")
# Western text has an accented letter here and there, or curly quotes, a hard space, ° or µ.
_NOT_WESTERN = re.compile("[\udcc0-\udcff]{3}|(?![\udc91-\udc94\udca0\udcb0\udcb5])[\udc80-\udcbf]")
_DEEP_KEY = re.compile(r"(?:\.[^.,=\n]*+){32}")  # tomllib's time goes with the depth squared
_WHOLE_LINE = re.compile(r"\s*[\w.-]+\s*[=:](?:[^\[{]*|.*[\]}]\s*)")
_SLIPS = (
    (r"[\u2018\u2019\u201c\u201d\u201e]", 'use straight quotes, "like these"'),
    (r'=\s*"[^"]*\\', "write a path with /"),
    (r"^\s*```", "leave out the Markdown fence"),
    (r"^\s*(;|//)", "a comment starts with #"),
    (r"^\s*[\w.-]+\s*:", "write key = value"),
    (r"=\s*\d+,\d+\s*(#|$)", "write decimals with a point, and a list in [brackets]"),
    (r"=\s*\d+(\s*,\s*\d+)+\s*(#|$)", "put a list in [brackets]"),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\s*(#|$)", "write true or false"),
    (r"[=,\[]\s*0\d", "leave out the leading zero"),
    (r"_ohm\s*=\s*[\d.]+\s*[kKR]", "give it in ohms, such as 20000 for 20k or 4.43 for 4R43"),
    (r"=\s*[\d.]+\s*[A-Za-z%\u00b5\u03a9]", "give the number alone; the key's name has the unit"),
    (
        r"=\s*\[?\s*(?!true\b|false\b)[A-Za-z]",
        'put text in "quotes", and give a pin as its GPIO number',
    ),
)


class Unreadable(Exception):
    def __init__(self, problems: list[str]) -> None:
        super().__init__("; ".join(problems))
        self.problems = problems


def read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise Unreadable([f"cannot be read: {error.strerror}"]) from error
    if len(raw) > MAX_BYTES:
        raise Unreadable([f"is over the limit of {MAX_BYTES} bytes"])
    try:
        lines = text_input.lines(raw, "a TOML file")
    except text_input.NotText as error:
        raise Unreadable([str(error)]) from None
    if not "".join(lines).strip():
        raise Unreadable(["is empty; backlightctl boards lists files to start from"])
    return _parse([_plain_spaces(_mend(line, number)) for number, line in enumerate(lines, 1)])


def _mend(line: str, number: int) -> str:
    """A file does not say its code page. That matters only for text outside the comments."""
    code = _STRING_OR_COMMENT.sub(lambda found: "" if found[0][0] == "#" else found[0], line)
    if _NOT_WESTERN.search(code):
        raise Unreadable(
            [f"line {number} has text in a code page that cannot be told; save the file as UTF-8"]
        )
    return _LEGACY.sub(lambda found: bytes([ord(found[0]) & 255]).decode("cp1252", "replace"), line)


def _plain_spaces(line: str) -> str:
    """Text pasted from a web page has spaces that look ordinary, and are not."""
    if line.isascii():
        return line
    pieces = re.split(f"({_STRING_OR_COMMENT.pattern})", line)
    pieces[::2] = [text_input.ODD_SPACE.sub(" ", piece) for piece in pieces[::2]]
    return "".join(pieces)


def _parse(lines: list[str]) -> dict[str, Any]:
    """After a known slip in a line that stands alone, go on without it to find the others."""
    if _DEEP_KEY.search(_STRING_OR_COMMENT.sub("", "\n".join(lines))):
        raise Unreadable(["has tables nested too deeply"])
    problems: list[str] = []
    while len(problems) < _MOST_ERRORS:
        try:
            data = tomllib.loads("\n".join(lines) + "\n")
        except RecursionError:
            problems.append("has lists or tables nested too deeply")
        except ValueError as error:
            what, _, where = str(error).rpartition(" (at line ")
            if not what:
                problems.append(f"is not valid TOML: {error}")
                break
            number = int(where.partition(",")[0])
            line, lines[number - 1] = lines[number - 1], ""
            advice = _advise(line, what)
            shown = "".join(each if each.isprintable() else " " for each in line[:60])
            shown = shown.partition(" #")[0].strip()
            problems.append(f"line {number} is not valid TOML: {shown}: {advice or what}")
            if advice and _WHOLE_LINE.fullmatch(_STRING_OR_COMMENT.sub("", line)):
                continue
        else:
            if not problems:
                return data
        break
    raise Unreadable(problems)


def _advise(line: str, what: str) -> str | None:
    if what.startswith(("Cannot overwrite", "Cannot declare")):
        return "it is there twice; keep one"
    if what == "Unclosed array" and "[" not in line:
        return None
    code = line[:200].partition("#")[0]
    return next((words for slip, words in _SLIPS if re.search(slip, code)), None)
