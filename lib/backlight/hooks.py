"""Where the console listens to whichever controller is running."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

on_event: Callable[[str], None] | None = None
on_tick: Callable[[], None] | None = None

# Ctrl-C landed in a scheduled callback. The console stops for it, even if it is then lost.
interrupted = False


def event(text: str) -> None:
    if on_event is not None:
        on_event(text)
