"""Load a picture file as linear light."""

import importlib
import io
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageCms, ImageFile, TiffImagePlugin, UnidentifiedImageError

from ..errors import ToolError
from . import formats
from .colour import DEFAULT_PEAK_NITS, Colour, check_peak
from .frame import Frame
from .light import Bytes, Codes, Light, checked

MAX_PIXELS = 64_000_000  # 768 MB as linear RGB

_TOO_LARGE = f"it has over {MAX_PIXELS // 10**6} million pixels; scale it down"
_DEEP_COLOUR = re.compile(r"(RGB[AX]?;16)([BLN])")
_OTHER_BYTE_ORDER = {"B": "L", "L": "B", "N": "B" if np.little_endian else "L"}
_STORED_ORDER = re.compile(r"([FI];(?:16|32))B?([FS])")
_TAG = ExifTags.Base
_TURNS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}

# Pillow knows 16-bit white-is-zero only with the low byte first.
TiffImagePlugin.OPEN_INFO.setdefault((b"MM", 0, (1,), 1, (16,), ()), ("I;16B", "I;16B"))


def load_picture(path: str | os.PathLike[str], *, peak_nits: float = DEFAULT_PEAK_NITS) -> Light:
    """The picture, upright and over black, as height x width x 3 of float32 from 0 to 1."""
    check_peak(peak_nits)
    with explained(f"cannot read picture {path}"):
        return PictureFile(Path(path).read_bytes(), peak_nits).light()


@contextmanager
def explained(failure: str) -> Iterator[None]:
    """Turn what reading a `PictureFile` raises into a ToolError that starts with `failure`."""
    try:
        with warnings.catch_warnings():
            # Pillow warns of large pictures, refused here, and of flaws in unused metadata.
            warnings.simplefilter("ignore")
            yield
        return
    except ToolError as error:
        reason = str(error)
    except (Image.DecompressionBombError, MemoryError):
        reason = _TOO_LARGE
    except Exception as error:  # Pillow's decoders raise many types on damaged data
        reason = getattr(error, "strerror", None) or f"it is damaged ({error})"
    raise ToolError(f"{failure}: {reason}")


class PictureFile:
    """A still or an animation. Its methods read the frame that `image` is at."""

    def __init__(self, data: bytes, peak_nits: float) -> None:
        try:
            self._load(data)
        except Exception:
            if (bare := formats.without_metadata(data)) == data:
                raise
            self._load(bare)
        self._narrow = formats.is_narrow_range(self._data)
        colour, self._profile = _colour(self.image, formats.colour_tags(self._data))
        self._colour = replace(colour, peak_nits=peak_nits)

    def _load(self, data: bytes) -> None:
        self._data = data
        self.image = image = _open(data)
        self._deep = any(_DEEP_COLOUR.fullmatch(_raw_mode(tile)) for tile in image.tile)
        tags = getattr(image, "tag_v2", {})
        self._bits = tags.get(_TAG.BitsPerSample, (8,))[0]
        # Pillow turns round only samples of up to 8 bits.
        self._white_is_zero = tags.get(_TAG.PhotometricInterpretation) == 0
        if tags.get(_TAG.PlanarConfiguration) == 2 and len(image.getbands()) > 1 and self._bits > 8:
            # Pillow would give wrong pixels, and no error.
            raise ToolError(
                "its 16-bit colours are in separate planes; save it interleaved, or as PNG"
            )
        for index, tile in enumerate(image.tile):
            # libtiff gives samples in this PC's byte order, and Pillow expects the file's.
            if tile.codec_name == "libtiff" and (parts := _STORED_ORDER.fullmatch(_raw_mode(tile))):
                image.tile[index] = _with_raw_mode(tile, f"{parts[1]}N{parts[2]}")
        image.load()

    def light(self) -> Light:
        if self.image.mode != "F":
            return self.frame().light()
        grey = _in_range(np.asarray(_upright(self.image)), 1, "floating-point")
        return checked(1 - grey if self._white_is_zero else grey).copy()

    def frame(self) -> Frame:
        image = _upright(self.image)
        if image.mode.startswith("I") or (self._deep and self.image.tell() == 0):
            pixels = self._deep_pixels(image)
        else:
            pixels = _bytes(image, self._profile)
        if self._narrow:
            pixels = _widened(pixels)
        return Frame.of(pixels, self._colour)

    def _deep_pixels(self, image: Image.Image) -> NDArray[Any]:
        pixels: NDArray[Any]
        if self._deep:
            pixels = np.asarray(image).astype(np.uint16) << 8 | _low_bytes(self._data)
        else:
            grey: NDArray[Any] = _in_range(np.asarray(image), 65535, "integer").astype(np.uint16)
            grey = grey << 4 | grey >> 8 if self._bits == 12 else grey
            pixels = np.dstack([~grey if self._white_is_zero else grey] * 3)
        if "transparency" in image.info:  # PNG can name one colour as transparent
            pixels[(pixels == image.info["transparency"]).all(axis=2)] = 0
        if self._profile:
            # Pillow applies a profile to 8 bits only, so all 16 are kept if it changes nothing.
            high = (pixels >> 8).astype(np.uint8)
            coarse = Image.fromarray(high if self._deep else high[..., 0])
            converted = _bytes(coarse, self._profile)
            if np.abs(converted.astype(np.int16) - high).max() > 1:
                return converted
        return pixels


def _open(data: bytes) -> ImageFile.ImageFile:
    if formats.is_heic(data):
        try:
            importlib.import_module("pillow_heif").register_heif_opener()
        except ImportError:
            raise ToolError("it is HEIC, which needs a plug-in: pip install pillow-heif") from None
    try:
        image = Image.open(io.BytesIO(data))
    except UnidentifiedImageError:
        raise ToolError(formats.why_unread(data)) from None
    if image.width * image.height > MAX_PIXELS:
        raise ToolError(_TOO_LARGE)
    return image


def _colour(image: Image.Image, tags: tuple[int, int] | None) -> tuple[Colour, bytes | None]:
    """What the codes mean, and the ICC profile to put them through first."""
    profile = image.info.get("icc_profile")
    # PNG ranks cICP over a profile. AVIF and HEIC put tags of no meaning beside one.
    if tags and (not profile or image.format == "PNG" or Colour(*tags).is_hdr):
        return Colour(*tags), None
    if not profile and "srgb" not in image.info and image.info.get("gamma"):
        gamma = 1 / image.info["gamma"]
        if abs(gamma - 2.2) > 0.01:  # which is what writers put there for sRGB
            return Colour(gamma=gamma), None
    return Colour(), profile


def _upright(image: Image.Image) -> Image.Image:
    image.load()
    turn = None
    with suppress(Exception):  # metadata that cannot be parsed says nothing
        turn = _TURNS.get(image.getexif().get(_TAG.Orientation, 1))
    return image if turn is None else image.transpose(turn)


def _raw_mode(tile: Any) -> str:
    """The sample layout in a Pillow decoder's arguments."""
    return str(tile.args[0] if isinstance(tile.args, tuple) and tile.args else tile.args)


def _with_raw_mode(tile: Any, mode: str) -> Any:
    return tile._replace(args=(mode, *tile.args[1:]) if isinstance(tile.args, tuple) else mode)


def _low_bytes(data: bytes) -> Bytes:
    """Pillow keeps the high byte of 16-bit colour. Told the other byte order, it keeps the low."""
    image = _open(data)
    for index, tile in enumerate(image.tile):
        mode = _raw_mode(tile)
        image.tile[index] = _with_raw_mode(tile, mode[:-1] + _OTHER_BYTE_ORDER[mode[-1]])
    return np.asarray(_upright(image))


def _bytes(image: Image.Image, icc_profile: bytes | None) -> Bytes:
    """RGB or RGBA. They are sRGB if there is a colour profile."""
    colour = image.convert("RGB")
    if icc_profile:
        mode = "L" if image.mode in ("1", "L", "LA") else "CMYK" if image.mode == "CMYK" else "RGB"
        # A profile that does not fit is ignored, as viewers do.
        with suppress(OSError, TypeError, ImageCms.PyCMSError):
            profile = ImageCms.ImageCmsProfile(io.BytesIO(icc_profile))
            srgb = ImageCms.createProfile("sRGB")
            colour = ImageCms.buildTransform(profile, srgb, mode, "RGB").apply(image.convert(mode))
    if image.has_transparency_data:
        alpha = image.convert("RGBA").getchannel("A")
        if alpha.getextrema() != (255, 255):
            colour.putalpha(alpha)
    return np.asarray(colour)


def _widened(pixels: Codes) -> Codes:
    """From narrow range to all of 16 bits."""
    step = 1 if pixels.itemsize == 1 else 256
    signal = pixels / np.float32(np.iinfo(pixels.dtype).max)  # alpha is never narrow
    signal[..., :3] = np.clip((pixels[..., :3] / np.float32(step) - 16) / 219, 0, 1)
    wide: Codes = np.rint(signal * 65535).astype(np.uint16)
    return wide


def _in_range(values: NDArray[Any], white: int, kind: str) -> NDArray[Any]:
    if not 0 <= values.min() <= values.max() <= white:  # NaN fails too
        raise ToolError(
            f"its {kind} values run from {values.min():g} to {values.max():g}; "
            f"scale them to between 0 and {white}"
        )
    return values
