"""Line editing for a VT100 terminal, with history. It is on the heap while someone types."""

from time import ticks_ms

from micropython import const

from backlight import loader
from backlight.errors import Error
from backlight.stream.frames import within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.console.commands import Commands
    from backlight.console.session import Session

TRANSIENT = True

_MAX_LINE = const(256)
_CROWDED_BYTES = const(512)  # queued output at which commands wait
_TYPING_MS = const(3000)  # the editor stays for this long after a key
_HISTORY = const(8)
_CTRL_A = const(1)
_CTRL_C = const(3)
_CTRL_E = const(5)
_BACKSPACE = const(8)
_TAB = const(9)
_LF = const(10)
_CR = const(13)
_CTRL_U = const(21)
_ESC = const(27)
_DEL = const(127)


class Editor:
    def __init__(self, session: Session) -> None:
        self.line = b""
        self.spoilt: str | None = None  # the code of the error that this line will get
        self.session = session
        self._cursor = 0
        self._escape: bytes | None = None  # what has followed ESC
        self._after_cr = False
        self._back = 0  # how far into the history the line is from
        self._since = ticks_ms()  # the last key
        self._commands: Commands | None = None

    def feed(self, byte: int, data: bytearray, at: int, end: int) -> int:
        """Take a key, and any plain text that follows it in `data`. Return where that stops."""
        session = self.session
        self._since = ticks_ms()
        session.entered = self._key(byte)
        if self.spoilt == "noise":
            if session.console.ambient != "off":
                session.noise_ms = self._since
            ambient = session.receiver.ambient
            if ambient and within(2000, ambient.seen_ms):
                session.drop()
        elif byte > 32 and self._escape is None and 0 < self._cursor == len(self.line):
            start, end = at, min(end, at + _MAX_LINE - self._cursor)
            while at < end and 32 <= data[at] < _DEL:
                at += 1
            self._add(bytes(data[start:at]))
        session.receiver.typing = bool(self.line) and not self.spoilt
        return at

    def run(self) -> None:
        """Answer the line that has ended, unless the replies before it have yet to leave."""
        session = self.session
        link = session.link
        link.gather()
        if len(link.queue) - link.sent > _CROWDED_BYTES and not link.stalled():
            return
        session.entered = False
        try:
            words = self._take().partition("#")[0].lower().split()
            if not words:
                return
            if self._commands is None:
                with loader.borrowing:
                    from backlight.console.commands import Commands
                self._commands = Commands(session)
                link.gather()
            lines = self._commands.run(words)
            session.print_events()
            link.print(lines)
        except (Error, MemoryError) as error:
            if not isinstance(error, Error) or error.code == "memory":
                self._commands = None  # which makes room for the reply
            refusal = error if isinstance(error, Error) else loader.no_memory()
            session.print_events()
            link.print(["err %s %s" % (refusal.code, refusal.message)])
        session.heard_ms = self._since = ticks_ms()  # the time that took was no pause

    def busy(self) -> bool:
        """Whether a program's line is about to end. Its echo is best left whole."""
        return bool(self.line) and within(20, self._since)

    def print(self, lines: list[str]) -> None:
        """Put these above the line that is being typed."""
        if self.line:
            self._show(b"\r\x1b[K")
        self.session.link.print(lines)
        if self.line:
            self._draw()

    def _key(self, byte: int) -> bool:
        """True if it ends the line."""
        after_cr, self._after_cr = self._after_cr, byte == _CR
        if self._escape is not None and self._in_escape(self._escape, byte):
            return False
        line, cursor = self.line, self._cursor
        if 32 <= byte < _DEL or byte == _TAB:
            typed = b" " if byte == _TAB else bytes((byte,))
            if len(line) == _MAX_LINE:
                self.spoilt = self.spoilt or "too_long"
            elif cursor == len(line):
                self._add(typed)
            else:
                self._change(line[:cursor] + typed + line[cursor:], cursor + 1)
        elif byte == _CR or byte == _LF:
            return not (after_cr and byte == _LF)
        elif byte == _BACKSPACE or byte == _DEL:
            if cursor:
                self._change(line[: cursor - 1] + line[cursor:], cursor - 1)
        elif byte == _CTRL_U or byte == _CTRL_C:
            self.clear()
        elif byte == _CTRL_A or byte == _CTRL_E:
            self._change(line, 0 if byte == _CTRL_A else len(line))
        elif byte == _ESC:
            self._escape = b""
        elif byte < 128 or b"#" not in line[:cursor]:  # a comment may be in any language
            self.spoilt = "noise"
        return False

    def _add(self, data: bytes) -> None:
        self.line += data
        self._cursor += len(data)
        self._show(data)

    def _take(self) -> str:
        """The line that has ended. Raises Error if it cannot be trusted."""
        line, spoilt = self.line, self.spoilt
        self.line, self._cursor = b"", 0
        self.clear()
        self._show(b"\r\n")
        if spoilt == "noise":
            raise Error(spoilt, "the line holds bytes that are not text; check the baud rate")
        if spoilt:
            raise Error(spoilt, "the line is over the limit of %d characters" % _MAX_LINE)
        if line.strip() and [line] != self.session.history[-1:]:
            self.session.history.append(line)
            del self.session.history[:-_HISTORY]
        return line.decode()

    def clear(self) -> None:
        self.spoilt = self._escape = None
        self._back = 0
        self.session.receiver.typing = False
        if self.line:
            self._change(b"", 0)

    def rest(self) -> bool:
        """Input has paused: forget a lone ESC, and noise that left no text. True if it may go."""
        self._escape = None
        if not self.line:
            self.spoilt = None
        return not (self.line or within(_TYPING_MS, self._since))

    def _draw(self) -> None:
        self._show(b"\r\x1b[K" + self.line + b"\b" * (len(self.line) - self._cursor))

    def _show(self, data: bytes) -> None:
        if self.session.echo:
            self.session.link.write(data)

    def _change(self, line: bytes, cursor: int) -> None:
        rubbed_out = cursor == len(line) == self._cursor - 1 and line == self.line[:-1]
        self.line, self._cursor = line, cursor
        if rubbed_out:
            self._show(b"\b \b")
        else:
            self._draw()

    def _in_escape(self, escape: bytes, byte: int) -> bool:
        """Take the byte if it belongs to the escape sequence (ECMA-48 §5.4)."""
        self._escape = None
        if not 32 <= byte < _DEL:
            return False
        escape += bytes((byte,))
        if escape in (b"[", b"O") or (escape[0] == 91 and byte < 64 and len(escape) < 16):
            self._escape = escape
        elif len(escape) == 1:
            self.spoilt = "noise"
        else:
            self._special(escape[1:] if byte == 126 else escape[-1:])
        return True

    def _special(self, key: bytes) -> None:
        line, cursor = self.line, self._cursor
        if key in (b"A", b"B"):  # up, down
            back = self._back + (1 if key == b"A" else -1)
            if 0 <= back <= len(self.session.history):
                self._back, self.spoilt = back, None
                line = self.session.history[-back] if back else b""
                self._change(line, len(line))
        elif key == b"C":  # right
            self._change(line, min(cursor + 1, len(line)))
        elif key == b"D":  # left
            self._change(line, max(cursor - 1, 0))
        elif key in (b"H", b"1~", b"7~"):  # home
            self._change(line, 0)
        elif key in (b"F", b"4~", b"8~"):  # end
            self._change(line, len(line))
        elif key == b"3~":  # delete
            self._change(line[:cursor] + line[cursor + 1 :], cursor)
