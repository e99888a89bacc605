"""Local dimming: pictures, video and the screen in, zone levels out. See docs/dimming.md."""

from .flicker import FlickerFilter
from .lcd import lcd_picture, write_lcd
from .light import Levels, Light
from .outputs import write_levels
from .pictures import load_picture
from .player import Clock, Progress, play
from .preview import write_preview
from .profile import Gaussian, Profile, load_profile
from .sample import night_skyline
from .scores import Figures, measure
from .zones import ALGORITHMS, DEFAULT_ALGORITHM, MAX_ZONES, zone_levels

__all__ = [
    "ALGORITHMS",
    "DEFAULT_ALGORITHM",
    "MAX_ZONES",
    "Clock",
    "Figures",
    "FlickerFilter",
    "Gaussian",
    "Levels",
    "Light",
    "Profile",
    "Progress",
    "lcd_picture",
    "load_picture",
    "load_profile",
    "measure",
    "night_skyline",
    "play",
    "write_lcd",
    "write_levels",
    "write_preview",
    "zone_levels",
]
