"""One link's traffic: sorts input into text, frames and ambient packets, and prints events."""

from micropython import const

from backlight import loader
from backlight.console.links import OVERRUN, ticks_ms, within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.console import Console
    from backlight.console.editor import Editor
    from backlight.console.links import Link

_START = const(2)
_CTRL_C = const(3)
_ADALIGHT = const(0x41)
_TPM2 = const(0xC9)

_MAX_EVENTS = const(64)
_BACKLOG_BYTES = const(1500)  # to read through before a picture is shown
_PAUSE_MS = const(100)  # of silence, which ends whatever was unfinished
_STREAM_MS = const(1000)  # a stream counts as running for this long after a frame
_AMBIENT_MS = const(2000)  # and 0x03 as data for this long after anything binary
_TYPING_MS = const(3000)  # the editor stays for this long after a key


class Session:
    def __init__(self, console: Console, link: Link) -> None:
        self.console = console
        self.link = link
        self.events: list[str] = []
        self.editor: Editor | None = None
        self.history: list[bytes] = []
        self.echo = True
        self.at_repl = False
        self._at = self._end = 0  # what is left of the link's buffer
        self._frames: Any = None
        self._ambient: Any = None
        self._packet: Any = None  # whichever of the two is in the middle of one
        self._entered = False  # a line waits for its turn
        self._adrift = False  # bytes were lost: nothing is text until a packet or a pause
        self._heard_ms: Any = None  # None after a pause
        self._typed_ms: Any = None
        self._binary_ms: Any = None
        self._greeted_ms: Any = None

    def step(self) -> int:
        """Deal with some input and output. Return how many ms may pass without more, or -1."""
        link = self.link
        busy = self._receive()
        if self._entered:
            link.gather()
            if not link.crowded():
                self._entered, busy = False, True
                loader.load("console.commands").answer(self)
                self._heard_ms = self._typed_ms = ticks_ms()  # the time that took was no pause
        if link.queued or self.events or link.dropped:
            self.speak(self.editor is None or self._streaming())
            if not busy:
                return 25 if link.stalled() else 1
        if busy:
            return 0
        return 50 if self._heard_ms is not None or self.editor or self._greeted_ms else -1

    def _receive(self) -> bool:
        """Read to the end of a packet, or through a backlog, and show the newest picture."""
        spent = 0
        while (
            spent < _BACKLOG_BYTES and not self._entered and (self._at < self._end or self._read())
        ):
            if self._end:
                self._sort()
            screen = self.console.screen
            if self.link.behind:
                spent += self.link.frame_bytes or self.link.block_bytes
            else:
                spent += _BACKLOG_BYTES >> 3
                if self._packet is None or (screen and screen.fresh):
                    break
        if spent and screen and screen.fresh:
            screen.show()
        return spent > 0 and self._end > 0  # after a whole frame, a poll is the quickest look

    def _streaming(self) -> bool:
        screen = self.console.screen
        return screen is not None and within(_STREAM_MS, screen.shown_ms)

    def _read(self) -> bool:
        link = self.link
        if link.cut_off:
            link.cut_off = False
            self._abort()
        count = link.read(0 if self._packet is None else self._packet.wanted)
        if count > 0:
            self._at, self._end, self._heard_ms = 0, count, ticks_ms()
            if count == link.frame_bytes and self._packet is None and not self._adrift:
                if self._frames.take(link.buffer):
                    self._end = 0
            return True
        if count == OVERRUN:
            self._abort()
            if not (self._adrift or self._streaming()):
                self.event("overrun input came too fast; all is dropped until it pauses")
            self._drift()
            self._heard_ms = ticks_ms()
        elif self._heard_ms is not None:
            if not within(_PAUSE_MS, self._heard_ms):
                self._rest()
        elif self.editor or self._greeted_ms or self.console.ambient == "greet":
            self._rest()
        return False

    def _rest(self) -> None:
        self._abort()
        self._adrift, self._heard_ms = False, None
        editor = self.editor
        if editor is not None:
            editor.rest()
            if not (editor.line or within(_TYPING_MS, self._typed_ms)):
                self.editor = None
                self.console.tidy()
        if self.console.ambient != "greet":
            self._greeted_ms = None
        elif not within(1000, self._greeted_ms):
            self._greeted_ms = ticks_ms() or 1
            if not (editor or self._streaming() or self.link.queued):
                self.link.write(b"Ada\n")  # some Adalight programs wait for this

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
            if byte == _START:
                self._packet = self._frames = self._frames or self._decoder("console.frames")
                self._packet.begin()
            elif (byte == _ADALIGHT or byte == _TPM2) and self._may_be_ambient():
                self._packet = self._ambient = self._ambient or self._decoder("console.ambient")
                self._packet.begin(byte, self.console.ambient != "off" or not self.link.is_usb)
            elif not self._text(byte):
                self._at = self.console.get_screen().skip(data, self._at, end, self._adrift)
            elif byte > 32 and self.editor is not None:
                self._at = self.editor.take_letters(data, self._at, end)

    def _decoder(self, module: str) -> Any:
        decoder = loader.load(module).Decoder(self.console.get_screen())
        self._heard_ms = ticks_ms()
        return decoder

    def _may_be_ambient(self) -> bool:
        # These have no checksum, so the remains of a damaged frame must not pass for one.
        if self._frames is not None and within(_STREAM_MS, self._frames.good_ms):
            return False
        return self.editor is None or not self.editor.line or self.editor.spoilt is not None

    def _abort(self) -> None:
        if self._packet is not None:
            self._packet.abort()
            self._end_packet()

    def _end_packet(self) -> None:
        packet, self._packet = self._packet, None
        link = self.link
        link.frame_bytes = 0
        if packet.good:
            self._adrift = False
            if packet is self._frames and packet.size <= link.block_bytes:
                link.frame_bytes, link.frame_bits = packet.size, packet.bits()
            if self.editor is not None and self.editor.spoilt:
                self.editor.clear()
        elif packet is self._ambient:
            text, packet.text = packet.text, b""
            if not text:
                self._drift()
            for byte in text:
                self._text(byte)

    def _drift(self) -> None:
        self._adrift, self._entered = True, False
        if self.editor is not None:
            self.editor.clear()

    def _text(self, byte: int) -> bool:
        """Pass a byte to the editor. False if it is the remains of a packet."""
        ambient = self._ambient is not None and within(_AMBIENT_MS, self._ambient.seen_ms)
        if byte == _CTRL_C and self.link.is_usb:  # it gets here only in the ambient modes
            if not (ambient or within(_AMBIENT_MS, self._binary_ms)):
                raise KeyboardInterrupt
        if self._adrift:
            return False
        self.link.frame_bytes = 0
        editor = self.editor
        if byte >= 128 and self._frames is not None and not (editor and editor.line):
            if within(_STREAM_MS, self._frames.seen_ms):
                return False
        if editor is None:
            editor = self.editor = loader.load("console.editor").Editor(self)
            self._heard_ms = ticks_ms()
        self._typed_ms = self._heard_ms
        self._entered = editor.key(byte)
        if editor.spoilt == "noise":
            self._binary_ms = self._heard_ms
            if ambient:
                self._drift()
        return not self._adrift

    def event(self, text: str) -> None:
        """Callbacks call this, so it leaves the link and the editor alone."""
        if len(self.events) < _MAX_EVENTS:
            self.events.append("! " + text)
        else:
            self.link.dropped += 1

    def speak(self, wary: bool) -> None:
        """Send some of what waits. With `wary`, never block."""
        link, editor = self.link, self.editor
        # A line from a program is about to end, and its echo is best left whole.
        if not (link.queued or (editor and editor.line and within(20, self._typed_ms))):
            self.print_events()
        if link.queued:
            link.pump(wary)

    def print_events(self) -> None:
        link, editor = self.link, self.editor
        lines, self.events = self.events, []
        if link.dropped and not link.queued:
            lines.append("! dropped %d lines that the PC did not read in time" % link.dropped)
            link.dropped = 0
        if lines:
            if editor is not None and editor.line:
                editor.wipe()
                link.print(lines)
                editor.redraw()
            else:
                link.print([""] + lines if self.at_repl else lines)
