"""A full-screen window for the compensated picture, through pygame-ce."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from PIL import Image

from ..errors import ToolError
from .extras import needs
from .light import Bytes

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
with needs("--window", "pygame-ce", "monitor", "pygame-ce"):
    import pygame
    from pygame import Window as SdlWindow
    from pygame._sdl2.video import Renderer, Texture

_UNSEEN_DRIVERS = ("dummy", "offscreen")  # SDL falls back on these without a word
_POLL_MS = 100


class Closed(Exception):
    """The user has closed the window."""


@contextmanager
def open_window(monitor: int = 1) -> Iterator["Window"]:
    """Monitors count from 1."""
    os.environ.setdefault("SDL_WINDOWS_DPI_AWARENESS", "permonitorv2")  # real pixels
    try:
        pygame.display.init()
        if pygame.display.get_driver() in _UNSEEN_DRIVERS and "SDL_VIDEODRIVER" not in os.environ:
            raise ToolError("cannot open a window: there is no desktop; is DISPLAY set?")
        yield Window(monitor)
    except (pygame.error, pygame._sdl2.error) as error:
        raise ToolError(f"cannot show the window: {error}") from None
    finally:
        pygame.display.quit()


class Window:
    """It stretches a picture over the whole screen, as the levels are over the whole panel."""

    def __init__(self, monitor: int) -> None:
        sizes = pygame.display.get_desktop_sizes()
        if not 1 <= monitor <= len(sizes):
            found = "; ".join(f"{n} is {w}x{h}" for n, (w, h) in enumerate(sizes, 1))
            raise ToolError(f"there is no monitor {monitor}: {found}")
        self._size = sizes[monitor - 1]
        centre = pygame.WINDOWPOS_CENTERED | monitor - 1
        self._window = SdlWindow(
            "backlightctl", self._size, (centre, centre), fullscreen_desktop=True
        )
        self._renderer = Renderer(self._window, vsync=True)
        self._texture: Texture | None = None
        pygame.mouse.set_visible(False)

    def draw(self, lcd: Bytes) -> None:
        """Show height x width x 3 from the monitor's next refresh on. Raises Closed."""
        size = lcd.shape[1], lcd.shape[0]
        if self._texture is None or size != (self._texture.width, self._texture.height):
            self._texture = Texture(self._renderer, size, streaming=True, scale_quality=1)
        self._texture.update(pygame.image.frombuffer(np.ascontiguousarray(lcd).data, size, "RGB"))
        self._present()
        self.poll()

    def draw_still(self, lcd: Bytes) -> None:
        """`draw`, scaled with care: a photograph may be too large for a texture."""
        self.draw(np.asarray(Image.fromarray(lcd).resize(self._size, Image.Resampling.HAMMING)))

    def poll(self) -> None:
        """Raise Closed after Esc, Q or the desktop's own way to close a window."""
        for event in pygame.event.get():
            key = event.key if event.type == pygame.KEYDOWN else None
            if event.type in (pygame.QUIT, pygame.WINDOWCLOSE) or key in (
                pygame.K_ESCAPE,
                pygame.K_q,
            ):
                raise Closed
            if event.type in (pygame.WINDOWEXPOSED, pygame.WINDOWSIZECHANGED):
                self._present()

    def wait(self) -> None:
        """Until it raises Closed."""
        while True:
            self.poll()
            pygame.time.wait(_POLL_MS)

    def _present(self) -> None:
        self._renderer.clear()
        if self._texture:
            self._texture.draw()
        self._renderer.present()
