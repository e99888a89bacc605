"""Finds a command and runs it, and has what commands share: reading numbers, and tables.

A command is the function of that name in its subject's module, which loads when it is wanted.
It returns its reply's lines, or raises Error before it has changed anything.
"""

import json

from backlight import loader
from backlight.errors import Error, hint

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.console.session import Session
    from backlight.controller import Controller

TRANSIENT = True

# How many arguments a command takes is read from its usage.
_HELP = """
help [COMMAND]
"""
_PICTURE = """
fill LEVEL
set ZONE LEVEL
get [ZONE|json]
on
off
brightness [PERCENT]
pattern NAME [LEVEL [MS]]
"""
_SETTINGS = """
current [MA]
mode [local|scan [DUTY]]
config [KEY [VALUE...]]
save
defaults
echo [on|off]
"""
_STATUS = """
status [json]
timing [json]
stream [json|ambient [off|on|greet]]
bench
version
"""
_CHIPS = """
faults [json]
clear
reg CHIP [NAME [VALUE]]
measure CHIP [json]
selftest [json]
"""
_SUBJECTS = _HELP, _PICTURE, _SETTINGS, _STATUS, _CHIPS


def _load(subject: str) -> Any:
    module: Any
    with loader.borrowing:
        if subject is _HELP:
            from backlight.console import help as module
        elif subject is _PICTURE:
            from backlight.console import picture as module
        elif subject is _SETTINGS:
            from backlight.console import settings as module
        elif subject is _STATUS:
            from backlight.console import status as module
        else:
            from backlight.console import chips as module
    return module


class Commands:
    controller: Controller

    def __init__(self, session: Session) -> None:
        self.session = session
        self.name = ""  # of the command that is running
        self._module: Any = None  # the last one's

    def forms(self) -> list[str]:
        return [line for line in "".join(_SUBJECTS).split("\n") if line]

    def usage(self, name: str) -> str:
        return self._find(name)[1]

    def _find(self, name: str) -> tuple[str, str]:
        for subject in _SUBJECTS:
            at = max(subject.find("\n%s " % name), subject.find("\n%s\n" % name)) + 1
            if at:
                return subject, subject[at : subject.find("\n", at)]
        names = [form.split()[0] for form in self.forms()]
        raise Error(
            "unknown", "there is no command %s%s; help lists them" % (name, hint(name, names))
        )

    def misuse(self) -> Error:
        return Error("usage", "give: " + self.usage(self.name))

    def run(self, words: list[str]) -> list[str]:
        name = self.name = words[0]
        subject, form = self._find(name)
        if len(words) < len(form.partition("[")[0].split()) or (
            len(words) > len(form.split()) and "..." not in form
        ):
            raise self.misuse()
        if name not in ("help", "echo", "version", "stream"):
            self.check_open()
        if not hasattr(self._module, name):
            self._module = None
            self._module = _load(subject)
            self.session.link.gather()
        console = self.session.console
        try:
            console.busy = True
            console.update()
            return getattr(self._module, name)(self, *words[1:]) or ["ok"]
        except (Error, MemoryError):
            raise
        except Exception as error:
            console.crash(error)
            raise Error("internal", "%r; the panel is dark until clear" % (error,))
        finally:
            console.busy = False
            console.update()

    def check_open(self) -> None:
        console = self.session.console
        if console.controller is None:
            raise console.error
        self.controller = console.controller
        self.controller.check_open()

    def integer(self, what: str, word: str) -> int:
        """Decimal, or hexadecimal with 0x."""
        base = 16 if word.startswith("0x") else 10
        text = word[2:] if base == 16 else word[word[0] == "-" :]
        if not text or text.strip("0123456789abcdef"[:base]):
            raise Error("range", "%s must be a whole number, not %s" % (what, word))
        return int(text if base == 16 else word, base)

    def number(self, what: str, word: str, unit: str, most: int) -> float:
        """A decimal number from 0 to `most`, which may end with its unit."""
        text = word[: -len(unit)] if word.endswith(unit) else word
        if not text.replace(".", "", 1).isdigit() or float(text) > most:
            raise Error("range", "%s must be a number from 0 to %d, not %s" % (what, most, word))
        return float(text)

    def as_json(self, word: str | None) -> bool:
        if word not in (None, "json"):
            raise self.misuse()
        return word is not None

    def table(self, found: dict[str, Any], form: str | None) -> list[str]:
        if self.as_json(form):
            return ["ok " + json.dumps(found)]
        return ["%-20s %s" % (key, self.text(found[key])) for key in sorted(found)] + ["ok"]

    def text(self, value: Any) -> str:
        return value if isinstance(value, str) else json.dumps(value)
