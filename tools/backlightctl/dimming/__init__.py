"""Local dimming: pictures and video in, zone levels out. See docs/dimming.md."""

from .flicker import FlickerFilter
from .light import Levels, Light
from .model import Figures, measure
from .pictures import load_picture
from .player import Clock, Progress, play
from .preview import write_preview
from .sample import night_skyline
from .zones import ALGORITHMS, DEFAULT_ALGORITHM, MAX_ZONES, zone_levels

__all__ = [
    "ALGORITHMS",
    "DEFAULT_ALGORITHM",
    "MAX_ZONES",
    "Clock",
    "Figures",
    "FlickerFilter",
    "Levels",
    "Light",
    "Progress",
    "load_picture",
    "measure",
    "night_skyline",
    "play",
    "write_preview",
    "zone_levels",
]
