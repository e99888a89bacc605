"""The console on USB and a UART: see docs/console.md.

Only this module, links and session stay on the heap. The decoders load with the first packet.
The editor and the commands load with the first key, and go when the keys stop.
"""

import select

from micropython import const, kbd_intr

import backlight
from backlight import hooks, loader
from backlight.console.links import RP2, Uart, Usb
from backlight.console.session import Session
from backlight.errors import BoardError, Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.console.frames import Screen
    from backlight.controller import Controller

_CTRL_C = const(3)


def serve() -> None:
    """Open the board and answer commands until Ctrl-C on USB. Frames go on after that."""
    console = Console()
    try:
        console.open()
        console.run()
    except KeyboardInterrupt:
        pass
    except Exception as error:
        console.crash(error)
        raise
    finally:
        console.leave()


class Console:
    def __init__(self) -> None:
        self.controller: Controller | None = None
        self.problem = Error("closed", "")  # why there is no controller
        self.screen: Screen | None = None
        self.ambient = "off"
        self.away = False  # from the loop: in a command or at the REPL, so the tick prints events
        self._poller = select.poll()
        self._woken = True
        self._usb: Usb = Usb() if RP2 else loader.load("console.esp32").Esp32Usb()
        self.sessions = [Session(self, self._usb)]

    def open(self) -> None:
        hooks.interrupted = False
        hooks.on_event, hooks.on_tick = self.event, self._tick
        cfg: dict[str, Any] = {}
        ready = "with no board open"
        try:
            controller = self.controller = backlight.open(wait=False)
            cfg = controller.config
            if RP2 and cfg["port"] == "spi" and cfg["vsync.interrupt"] == "soft":
                self._usb.block_bytes = 32  # frames wait for callbacks
            ready = "%s: %d x %s, %d x %d zones" % (
                cfg["name"],
                cfg["count"],
                cfg["chip"],
                controller.rows,
                controller.cols,
            )
        except BoardError as error:
            self.problem, cfg = error, error.settings
            for problem in error.problems[:40]:
                self.event("board " + problem)
        except Exception as error:
            self.problem = error if isinstance(error, Error) else Error("internal", repr(error))
            self.event("%s %s" % (self.problem.code, self.problem.message))
        self.follow_settings()
        self.event("ready backlight %s %s; type help" % (backlight.__version__, ready))
        self._open_uart(cfg)

    def _open_uart(self, cfg: dict[str, Any]) -> None:
        tx, rx, baud = cfg.get("console.tx"), cfg.get("console.rx"), cfg.get("console.baud")
        if not cfg.get("console.uart") or tx is None or rx is None or baud is None:
            return
        # A wrong board file may have given these pins a second job, or be for another MCU.
        if "console." in self.problem.message or "mcu:" in self.problem.message:
            return
        if RP2 != str(cfg.get("mcu")).startswith("rp"):
            return
        try:
            session = Session(self, Uart(tx, rx, baud))
        except (OSError, ValueError) as error:
            self.event("console no UART on GPIO %d and %d: %s" % (tx, rx, error))
        else:
            session.events += self.sessions[0].events
            self.sessions.append(session)

    def follow_settings(self) -> None:
        if self.controller is not None:
            self.ambient = self.controller.config["stream.ambient"]
        # Ambient packets hold 0x03, so the session must then tell Ctrl-C from data itself.
        kbd_intr(_CTRL_C if self.ambient == "off" else -1)

    def get_screen(self) -> Screen:
        screen: Screen = self.screen or loader.load("console.frames").Screen(self.controller)
        self.screen = screen
        return screen

    def run(self) -> None:
        while True:
            if self._woken:
                self._woken = False
                self._watch(select.POLLIN)
            sleep_ms = -1  # for ever: a poll with a time limit costs more at each interrupt
            for session in self.sessions:
                if hooks.interrupted:
                    return
                wish_ms = session.step()
                if wish_ms >= 0 and not 0 <= sleep_ms < wish_ms:
                    sleep_ms = wish_ms
            if sleep_ms and not self._woken:
                self._poller.ipoll(sleep_ms)

    def _watch(self, flags: int) -> None:
        for session in self.sessions:
            self._poller.register(session.link.stream, flags)

    def _wake(self) -> None:
        """End the poll. A link that has no room to write has a time limit on it already."""
        self._woken = True
        self._watch(select.POLLIN | select.POLLOUT)

    def event(self, text: str) -> None:
        for session in self.sessions:
            session.event(text)
        self._wake()

    def crash(self, error: Exception) -> None:
        if self.controller is not None and not self.controller.closed:
            self.controller.supervisor.crash(error)

    def tidy(self) -> None:
        """Give the editor's and the commands' heap back, if nobody is typing."""
        if RP2 and not any(session.editor for session in self.sessions):
            loader.forget("console.editor", "console.commands")

    def leave(self) -> None:
        """Hand USB to the REPL. Events go on, unless a program such as mpremote has taken it."""
        kbd_intr(_CTRL_C)
        if self._usb.blocked is not None:
            self._usb.blocked.end()
        hooks.interrupted = False
        for session in self.sessions:
            session.editor = None
        usb = self.sessions.pop(0)
        try:
            self.event("console stopped; the REPL has USB")
            # A person pauses after Ctrl-C. A program goes straight on to the raw REPL,
            # whose protocol an event would break.
            if not self._usb.readable(30):
                usb.at_repl = True
                self.sessions.append(usb)
            self.tidy()
        finally:
            self.away = True

    def _tick(self) -> None:
        if self.away:
            for session in self.sessions:
                if session.events or session.link.queued or session.link.dropped:
                    session.speak(True)
        elif self._usb.blocked is not None:
            self._usb.blocked.check()
        elif hooks.interrupted:
            self._wake()
