"""Line editing for a VT100 terminal, with history."""

from micropython import const

from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.console.session import Session

MAX_LINE = const(256)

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
        self._session = session
        self._cursor = 0
        self._escape: bytes | None = None  # what has followed ESC
        self._after_cr = False
        self._history = session.history
        self._back = 0  # how far into the history the line is from

    def key(self, byte: int) -> bool:
        """Take one byte. True if it ends the line, which `take` then returns."""
        after_cr, self._after_cr = self._after_cr, byte == _CR
        if self._escape is not None and self._in_escape(self._escape, byte):
            return False
        line, cursor = self.line, self._cursor
        if 32 <= byte < _DEL or byte == _TAB:
            typed = b" " if byte == _TAB else bytes((byte,))
            if len(line) == MAX_LINE:
                self.spoilt = self.spoilt or "too_long"
            elif cursor == len(line):
                self.line += typed
                self._cursor += 1
                self._show(typed)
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

    def take_letters(self, data: bytearray, at: int, end: int) -> int:
        """A short cut for plain text at the end of the line. Return where it stops."""
        if self._escape is None and not self.spoilt and 0 < self._cursor == len(self.line):
            first, end = at, min(end, at + MAX_LINE - self._cursor)
            while at < end and 32 <= data[at] < _DEL:
                at += 1
            typed = bytes(data[first:at])
            self.line += typed
            self._cursor += at - first
            self._show(typed)
        return at

    def take(self) -> str:
        """The line that has ended. Raises Error if it cannot be trusted."""
        line, spoilt = self.line, self.spoilt
        self.line, self._cursor = b"", 0
        self.clear()
        self._show(b"\r\n")
        if spoilt == "noise":
            raise Error(spoilt, "the line holds bytes that are not text; check the baud rate")
        if spoilt:
            raise Error(spoilt, "the line is over the limit of %d characters" % MAX_LINE)
        if line.strip() and [line] != self._history[-1:]:
            self._history.append(line)
            del self._history[:-_HISTORY]
        return line.decode()

    def clear(self) -> None:
        self.spoilt = self._escape = None
        self._back = 0
        if self.line:
            self._change(b"", 0)

    def rest(self) -> None:
        """Input has paused: forget a lone ESC, and noise that left no text."""
        self._escape = None
        if not self.line:
            self.spoilt = None

    def wipe(self) -> None:
        self._show(b"\r\x1b[K")

    def redraw(self) -> None:
        self.wipe()
        self._show(self.line + b"\b" * (len(self.line) - self._cursor))

    def _show(self, data: bytes) -> None:
        if self._session.echo:
            self._session.link.write(data)

    def _change(self, line: bytes, cursor: int) -> None:
        rubbed_out = cursor == len(line) == self._cursor - 1 and line == self.line[:-1]
        self.line, self._cursor = line, cursor
        if rubbed_out:
            self._show(b"\b \b")
        else:
            self.redraw()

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
            if 0 <= back <= len(self._history):
                self._back, self.spoilt = back, None
                line = self._history[-back] if back else b""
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
