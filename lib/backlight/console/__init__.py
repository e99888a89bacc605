"""The console on USB and a UART: see docs/console.md."""

import gc
import select
import sys

from micropython import const, kbd_intr

import backlight
from backlight import hooks, loader
from backlight.console.frames import Screen
from backlight.console.links import Uart, Usb
from backlight.console.session import Session
from backlight.errors import BoardError, Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.controller import Controller

_CTRL_C = const(3)
_IDLE_MS = const(25)  # the longest that an event waits to be printed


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
        self.problem = Error("closed", "the board is not open")
        self.screen = Screen()
        self.ambient = "off"
        self.away = False  # from the loop: in a command or at the REPL, so the tick prints events
        self._usb: Usb = Usb() if sys.platform == "rp2" else loader.load("console.esp32").Esp32Usb()
        self.sessions = [Session(self, self._usb)]

    def open(self) -> None:
        hooks.interrupted = False
        hooks.on_event, hooks.on_tick = self.event, self._tick
        cfg: dict[str, Any] = {}
        problems = []
        try:
            self.controller = backlight.open(wait=False)
            cfg = self.controller.config
        except BoardError as error:
            self.problem, cfg, problems = error, error.settings, error.problems
        except Exception as error:
            self.problem = error if isinstance(error, Error) else Error("internal", repr(error))
            problems = [self.problem.message]
        self.screen.attach(self.controller)
        self._open_uart(cfg)
        self.follow_settings()
        for problem in problems:
            self.event("%s %s" % (self.problem.code, problem))
        gc.collect()
        if self.controller is None:
            self.event("ready backlight %s, with no board open" % backlight.__version__)
        else:
            self.event(
                "ready backlight %s %s: %d x %s, %d x %d zones; type help"
                % (
                    backlight.__version__,
                    cfg["name"],
                    cfg["count"],
                    cfg["chip"],
                    self.controller.rows,
                    self.controller.cols,
                )
            )

    def _open_uart(self, cfg: dict[str, Any]) -> None:
        tx, rx, baud = cfg.get("console.tx"), cfg.get("console.rx"), cfg.get("console.baud")
        if not cfg.get("console.uart") or tx is None or rx is None or baud is None:
            return
        # A wrong board file may have given these pins a second job, or be for another MCU.
        if "console." in self.problem.message or "mcu:" in self.problem.message:
            return
        try:
            link = Uart(tx, rx, baud)
        except (OSError, ValueError) as error:
            self.event("console no UART on GPIO %d and %d: %s" % (tx, rx, error))
            return
        session = Session(self, link)
        session.events += self.sessions[0].events
        self.sessions.append(session)

    def follow_settings(self) -> None:
        if self.controller is not None:
            self.ambient = self.controller.config["stream.ambient"]
        # Ambient packets hold 0x03, so the session must then tell Ctrl-C from data itself.
        kbd_intr(_CTRL_C if self.ambient == "off" else -1)

    def run(self) -> None:
        sessions = self.sessions
        poller = select.poll()
        for session in sessions:
            poller.register(session.link.stream, select.POLLIN)
        while True:
            busy = sending = False
            for session in sessions:
                if hooks.interrupted:
                    return
                if session.step():
                    busy = True
                if session.speak():
                    sending = True
            if not busy:
                poller.ipoll(1 if sending else _IDLE_MS)

    def event(self, text: str) -> None:
        for session in self.sessions:
            session.event(text)

    def crash(self, error: Exception) -> None:
        if self.controller is not None and not self.controller.closed:
            self.controller.supervisor.crash(error)

    def leave(self) -> None:
        """Hand USB to the REPL. Events go on, unless a program such as mpremote has taken it."""
        kbd_intr(_CTRL_C)
        hooks.interrupted = False
        usb = self.sessions.pop(0)
        try:
            self.event("console stopped by Ctrl-C on USB")
            # A person pauses after Ctrl-C. A program goes straight on to the raw REPL,
            # whose protocol an event would break.
            if not self._usb.readable(30):
                usb.at_repl()
                self.sessions.append(usb)
        finally:
            self.away = True

    def _tick(self) -> None:
        if self.away:
            for session in self.sessions:
                if session.events or session.link.queued:
                    session.speak(True)
        elif self._usb.blocked_ms is not None:
            self._usb.unblock()
