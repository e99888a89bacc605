"""One link's traffic: sorts input into commands, frames and ambient packets, and answers."""

from time import ticks_ms

from micropython import const

from backlight import loader
from backlight.console import commands
from backlight.console.editor import WIPE, Editor
from backlight.console.frames import START, Frames, within
from backlight.console.links import OVERRUN
from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.console import Console
    from backlight.console.links import Link

_CTRL_C = const(3)
_ADALIGHT = const(0x41)
_TPM2 = const(0xC9)

_MAX_EVENTS = const(64)
_PAUSE_MS = const(100)  # of silence, which ends whatever was unfinished
_STREAM_MS = const(1000)  # a stream counts as running for this long after a frame
_AMBIENT_MS = const(2000)  # and 0x03 as data for this long after anything binary


class Session:
    def __init__(self, console: Console, link: Link) -> None:
        self.console = console
        self.link = link
        self.editor = Editor(link.write)
        self.events: list[str] = []
        self._at = self._end = 0  # what is left of the link's buffer
        self._frames: Any = None
        self._ambient: Any = None
        self._packet: Any = None  # whichever of the two is in the middle of one
        self._entered = False  # a line waits for its turn
        self._adrift = False  # bytes were lost: nothing is text until a packet or a pause
        self._heard_ms: int | None = None  # None after a pause
        self._binary_ms: int | None = None
        self._greeted_ms: int | None = None
        self._commanded_ms: int | None = None
        self._repl = False

    def step(self) -> bool:
        """Deal with some input, and one command at most. False if there was none."""
        link, screen = self.link, self.console.screen
        busy = False
        for _ in range(8):  # a backlog of frames is read first, and only the newest is shown
            if self._entered or (self._at == self._end and not self._read()):
                break
            busy = True
            self._sort()
            if link.is_usb:
                if self._packet is None or screen.fresh:
                    break
            elif self._end < len(link.buffer):
                break
        if screen.fresh:
            screen.show()
        if self._entered:
            link.gather()
            if not link.crowded():
                self._answer()
                return True
        return busy

    def _read(self) -> bool:
        link = self.link
        if link.cut_off:
            link.cut_off = False
            self._abort()
        count = link.read(0 if self._packet is None else self._packet.wanted)
        if count > 0:
            self._at, self._end, self._heard_ms = 0, count, ticks_ms()
            return True
        if count == OVERRUN:
            self._abort()
            self.editor.clear()
            if not self._adrift and not within(_STREAM_MS, self.console.screen.shown_ms):
                self.event("overrun input came too fast; all is dropped until it pauses")
            self._adrift, self._heard_ms = True, ticks_ms()
        elif self._heard_ms is None:
            if self.console.ambient == "greet":
                self._greet()
        elif not within(_PAUSE_MS, self._heard_ms):
            self._abort()
            self.editor.rest()
            self._adrift, self._heard_ms = False, None
        return False

    def _sort(self) -> None:
        data, end = self.link.buffer, self._end
        while self._at < end and not self._entered:
            packet = self._packet
            if packet is not None:
                self._at = packet.feed(data, self._at, end)
                if not packet.wanted:
                    self._end_packet()
                continue
            byte = data[self._at]
            self._at += 1
            if byte == START:
                if self._frames is None:
                    self._frames = Frames(self.console.screen)
                self._packet = self._frames
                self._packet.begin()
            elif (byte == _ADALIGHT or byte == _TPM2) and self._may_be_ambient():
                if self._ambient is None:
                    self._ambient = loader.load("console.ambient").Ambient(self.console.screen)
                self._packet = self._ambient
                self._packet.begin(byte, self.console.ambient != "off" or not self.link.is_usb)
            else:
                self._text(byte)

    def _may_be_ambient(self) -> bool:
        # These have no checksum, so the remains of a damaged frame must not pass for one.
        if self._frames is not None and within(_STREAM_MS, self._frames.good_ms):
            return False
        return not self.editor.line or self.editor.spoilt is not None

    def _in_ambient_stream(self) -> bool:
        return self._ambient is not None and within(_AMBIENT_MS, self._ambient.seen_ms)

    def _abort(self) -> None:
        if self._packet is not None:
            self._packet.abort()
            self._end_packet()

    def _end_packet(self) -> None:
        packet, self._packet = self._packet, None
        if packet.good:
            self._adrift = False
            if self.editor.spoilt:
                self.editor.clear()
        elif packet is self._ambient:
            text, packet.text = packet.text, b""
            self._adrift = self._adrift or not text
            for byte in text:
                self._text(byte)

    def _text(self, byte: int) -> None:
        editor = self.editor
        if byte == _CTRL_C and self.link.is_usb:  # it gets here only in the ambient modes
            if not (self._in_ambient_stream() or within(_AMBIENT_MS, self._binary_ms)):
                raise KeyboardInterrupt
        if self._adrift:
            return
        if byte >= 128 and not editor.line:
            if self._frames is not None and within(_STREAM_MS, self._frames.seen_ms):
                return  # the rest of a dropped frame
        self._entered = editor.key(byte)
        if editor.spoilt == "noise":
            self._binary_ms = self._heard_ms
            if self._in_ambient_stream():
                editor.clear()
                self._adrift, self._entered = True, False

    def _answer(self) -> None:
        console = self.console
        self._entered = False
        self._commanded_ms = ticks_ms()
        try:
            words = self.editor.take().partition("#")[0].lower().split()
            if not words:
                return
            try:
                console.away = True
                lines = commands.run(self, words)
            finally:
                console.away = False
                console.follow_settings()
        except Error as error:
            lines = ["err %s %s" % (error.code, error.message)]
        except Exception as error:
            console.crash(error)
            lines = ["err internal %r; the panel is dark until clear" % (error,)]
        self._print_events()
        self._print(lines)
        self._heard_ms = ticks_ms()  # the time that this took was no pause

    def _print(self, lines: list[str]) -> None:
        # In one piece, so that a reply is dropped whole or not at all.
        self.link.write("".join([line.replace("\n", " ") + "\r\n" for line in lines]).encode())

    def _greet(self) -> None:
        """Some Adalight programs send nothing until they have read this."""
        if not (
            within(1000, self._greeted_ms)
            or within(5000, self._commanded_ms)
            or within(_AMBIENT_MS, self.console.screen.shown_ms)
            or self.editor.line
            or self.link.queued
        ):
            self._greeted_ms = ticks_ms()
            self.link.write(b"Ada\n")

    def event(self, text: str) -> None:
        """Callbacks call this, so it leaves the link and the editor alone."""
        if len(self.events) < _MAX_EVENTS:
            self.events.append("! " + text)
        else:
            self.link.dropped += 1

    def speak(self, in_callback: bool = False) -> bool:
        """Send some of what waits. True if more does."""
        link, editor = self.link, self.editor
        if not link.queued and (self.events or link.dropped):
            # A line from a program is about to end, and its echo is best left whole.
            if not (editor.line and not editor.spoilt and within(20, self._heard_ms)):
                self._print_events()
        if link.queued:
            link.pump(in_callback or within(_STREAM_MS, self.console.screen.shown_ms))
        return link.queued > 0

    def _print_events(self) -> None:
        link, editor = self.link, self.editor
        lines, self.events = self.events, []
        if link.dropped and not link.queued:
            lines.append("! dropped %d lines that the PC did not read in time" % link.dropped)
            link.dropped = 0
        if not lines:
            return
        shown = editor.echo and editor.line
        if shown or self._repl:
            link.write(b"\r\n" if self._repl else WIPE)
        self._print(lines)
        if shown:
            editor.redraw()

    def at_repl(self) -> None:
        """From now on the REPL has the line, and this only prints events."""
        self.editor.echo, self.editor.line, self._repl = False, b"", True
