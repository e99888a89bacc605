"""Talk to a running board from Python. See docs/pc-tool.md."""

import json
import os
import re
import secrets
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, TypeAlias, cast

from backlightctl.errors import ToolError
from backlightctl.link import Link, PortError, SerialLink, find_port
from backlightctl.link import data_port as find_data_port
from backlightctl.replies import Fault, Status, Timing

if TYPE_CHECKING:
    from numpy.typing import NDArray

Levels: TypeAlias = "Sequence[int] | NDArray[Any]"

_CTRL_B, _CTRL_C, _CTRL_U = b"\x02", b"\x03", b"\x15"
_RESUME = b"import backlight.console; backlight.console.serve()\r"
_ESCAPE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_UNPRINTABLE = re.compile(r"[\0-\x08\n-\x1f\x7f-\x9f\ufffd]")  # a board's name may have accents
_LAST_LINE = re.compile(r"ok\b|err ")
_LONGEST_LINE = 1 << 20
_KEPT_EVENTS = 1000
_FIRST_RETRY_S = 1.0
_SHOW_TRIES = 3


class CommandError(ToolError):
    """The board answered `err CODE message`."""

    def __init__(self, line: str, lines: list[str]) -> None:
        super().__init__(line)
        self.code, _, self.message = line.removeprefix("err ").partition(" ")
        self.lines = lines  # what came before, such as a self-test's results


@dataclass(frozen=True)
class Reply:
    lines: list[str]  # all but the last
    text: str  # what follows `ok` on the last


def connect(
    port: str | None = None,
    *,
    baud: int = 115_200,
    timeout_s: float = 10,
    data_port: str | None = None,
) -> "Client":
    """Open a serial port or pyserial URL, or else $BACKLIGHTCTL_PORT or the only board on USB.

    Frames go to `data_port`, or else $BACKLIGHTCTL_DATA_PORT or the board's own, if it has one.
    """
    port = port or os.environ.get("BACKLIGHTCTL_PORT") or find_port()
    named = data_port or os.environ.get("BACKLIGHTCTL_DATA_PORT")

    def open_data() -> Link | None:
        name = named or find_data_port(port)
        try:
            return SerialLink(name, baud, timeout_s) if name else None
        except PortError:
            if named:
                raise
            return None  # another sender has it, and the console takes frames too

    link = SerialLink(port, baud, timeout_s)
    try:
        return Client(link, timeout_s, open_data)
    except BaseException:
        link.close()
        raise


def bare_command(line: str) -> str:
    """`line` without its comment, if the console can take it."""
    line = line.partition("#")[0].strip().replace("\t", " ")
    if not (line.isascii() and line.isprintable()):
        raise ToolError(f"a command is one line of printable ASCII, not {line[:80]!r}")
    return line


class Client:
    """One board's console. Get one from `connect`, and use it from one thread.

    A board that sits at `>>>` is put back into its console; its frames go on meanwhile.
    `open_data` gives the link for `stream`, if there is another, when the first frame is due.
    """

    def __init__(
        self, link: Link, timeout_s: float = 10, open_data: Callable[[], Link | None] = lambda: None
    ) -> None:
        self.timeout_s = timeout_s
        self.resumed = False  # whether the board was found at `>>>`
        self._link = link
        self._open_data = open_data
        self._data: Link | None = None
        self._lines: deque[str] = deque()
        self._partial = b""
        self._events: deque[str] = deque(maxlen=_KEPT_EVENTS)
        self._sequence = 0
        self._in_step = False
        self._synchronise()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def close(self) -> None:
        try:
            if self._data is not None and self._data is not self._link:
                self._data.close()
        finally:
            self._link.close()

    def command(self, line: str, timeout_s: float | None = None) -> Reply:
        """Run a console command. Raises CommandError if the board refuses it."""
        line = bare_command(line)
        if not line:
            raise ToolError("give a command: the line is empty, or only a comment")
        self._catch_up()
        self._in_step = False  # until the reply has ended: a late one must not answer the next
        self._link.write(_CTRL_U + line.encode() + b"\r")
        *lines, last = self._reply(line, timeout_s or self.timeout_s)
        self._in_step = True
        if last.startswith("err "):
            raise CommandError(last, lines)
        return Reply(lines, last[2:].strip())

    def status(self) -> Status:
        return cast(Status, self._json("status json"))

    def timing(self) -> Timing:
        return cast(Timing, self._json("timing json"))

    def faults(self) -> list[Fault]:
        """The faults that are present now."""
        return self.status()["faults"]

    def levels(self) -> list[int]:
        """Every zone's level, row by row."""
        return cast(list[int], self._json("get json")["levels"])

    def bench(self) -> dict[str, Any]:
        """The figures that the board measures on itself."""
        return self._json("bench")

    def fill(self, level: int) -> None:
        self.command(f"fill {level}")

    def set(self, zone: int, level: int) -> None:
        self.command(f"set {zone} {level}")

    def stream(self, levels: Levels, bits: int = 12) -> None:
        """Send one frame, with no wait for an answer. The board drops one that is damaged."""
        self._data = self._data or self._open_data() or self._link
        self._send_frame(self._data, levels, bits)

    def _send_frame(self, link: Link, levels: Levels, bits: int) -> None:
        from backlightctl import frames

        self._catch_up()
        link.write(frames.encode(levels, bits, self._sequence))
        self._sequence = (self._sequence + 1) % 128

    def show(self, levels: Levels) -> None:
        """Set every zone, row by row, and read the levels back. They stay until changed."""
        import numpy as np

        flat = np.ravel(levels)
        for _ in range(_SHOW_TRIES):
            self._send_frame(self._link, flat, 16)  # where the commands cannot overtake it
            # Setting a zone ends the stream, whose time-out could fade the picture.
            self.command(f"set 0 {self.command('get 0').text}")
            held = self.levels()
            if len(held) != len(flat):
                raise ToolError(f"the board has {len(held)} zones, not {len(flat)}")
            if held == flat.tolist():
                return
        raise PortError(
            f"the frame did not reach the board whole in {_SHOW_TRIES} tries; "
            f"check the wiring and baud rate of {self._link.name}"
        )

    def events(self, wait_s: float = 0) -> list[str]:
        """Wait for `wait_s`, and return the `!` lines that have come since the last call."""
        end_s = self._link.now_s() + wait_s
        self._receive(wait=False)
        while self._link.now_s() < end_s:
            self._lines.clear()
            self._receive(wait=True)
        events = list(self._events)
        self._events.clear()
        return events

    def _catch_up(self) -> None:
        self._receive(wait=False)
        if not self._in_step or self._at_prompt():
            self._synchronise()
        self._lines.clear()

    def _json(self, line: str) -> dict[str, Any]:
        text = self.command(line).text
        try:
            value = json.loads(text)
        except ValueError:
            value = None
        if not isinstance(value, dict):
            raise PortError(f"the reply to `{line}` is garbled: {text[:80]!r}")
        return value

    def _reply(self, line: str, timeout_s: float) -> list[str]:
        end_s = self._link.now_s() + timeout_s
        lines: list[str] = []
        may_be_echo = True
        while True:
            while self._lines:
                text = self._lines.popleft()
                is_echo, may_be_echo = may_be_echo and line.startswith(text), False
                if not is_echo:
                    lines.append(text)
                    if _LAST_LINE.match(text):
                        return lines
            if self._at_prompt():
                last = f"; it said: {lines[-1]}" if lines else ""
                raise PortError(f"the board left its console during `{line}`{last}")
            if self._link.now_s() > end_s:
                raise PortError(f"no reply to `{line}` from {self._link.name} in {timeout_s:g} s")
            self._receive(wait=True)

    def _synchronise(self) -> None:
        """Send a word that is no command, until the console refuses it by name.

        That tells this session's replies from any older ones, and at `>>>` it does nothing.
        """
        link = self._link
        end_s = link.now_s() + self.timeout_s
        patience_s, may_resume, complaint = _FIRST_RETRY_S, True, ""
        while link.now_s() < end_s:
            word = f"sync{secrets.token_hex(3)}"
            link.write(_CTRL_U + word.encode() + b"\r")
            answer, complaint = self._await_word(
                word, min(end_s, link.now_s() + patience_s), complaint
            )
            if answer == "console":
                self._in_step = True
                return
            if answer == "repl" and not may_resume:
                raise PortError(
                    f"the board on {link.name} runs MicroPython, but its console does not start "
                    f"({complaint or 'no reason given'}); use `backlightctl deploy`"
                )
            if answer == "repl":
                may_resume, self.resumed = False, True
                link.write(_RESUME)
            elif answer == "block":  # at `...` or in paste mode
                link.write(_CTRL_C)
            else:
                link.write(_CTRL_B + b"\r")  # the raw REPL says nothing until it is left
                patience_s *= 2
        raise PortError(
            f"no answer from a backlight console on {link.name} in {self.timeout_s:g} s: "
            "check the port and its baud rate, that the firmware is installed, and reset the board"
        )

    def _await_word(self, word: str, end_s: float, complaint: str) -> tuple[str, str]:
        """Who took `word`, if anyone, and the last error that Python printed before that."""
        echoed = False
        while self._link.now_s() < end_s:
            self._receive(wait=True)
            while self._lines:
                line = self._lines.popleft()
                if word in line and line.startswith("err "):
                    return "console", complaint
                if word in line and line.startswith("NameError"):
                    return "repl", complaint
                if re.match(r"\w+Error\b", line):
                    complaint = line
                echoed |= word in line
            if echoed and self._partial.startswith((b"... ", b"=== ")):
                return "block", complaint
        return "", complaint

    def _at_prompt(self) -> bool:
        return self._partial.endswith(b">>> ")

    def _receive(self, wait: bool) -> None:
        *lines, rest = (self._partial + self._link.read(wait)).split(b"\n")
        self._partial = rest[-_LONGEST_LINE:]
        for line in lines:
            # As a terminal shows it: what was wiped to make room for this line is gone.
            text = _ESCAPE.sub("", line.decode(errors="replace")).rstrip("\r").rpartition("\r")[2]
            text = _UNPRINTABLE.sub("?", text.rstrip())
            if text.removeprefix(">>> ").startswith("!"):
                self._events.append(text.removeprefix(">>> "))
            elif text not in ("", "Ada"):  # an idle board may greet Adalight programs
                self._lines.append(text)
