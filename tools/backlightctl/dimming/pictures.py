"""Load a picture file as linear light."""

import io
import os
import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageCms, ImageFile, ImageOps, UnidentifiedImageError

from ..errors import ToolError
from .light import Light, from_srgb

MAX_PIXELS = 64_000_000  # 768 MB as linear RGB

_DEEP_COLOUR = re.compile(r"(RGB[AX]?;16)([BLN])")
_OTHER_BYTE_ORDER = {"B": "L", "L": "B", "N": "B" if np.little_endian else "L"}
_TIFF_BITS_PER_SAMPLE = 258
_TIFF_PLANAR = 284


def load_picture(path: str | os.PathLike[str]) -> Light:
    """The picture, upright and over black, as height x width x 3 of float32 from 0 to 1."""
    too_large = f"it has over {MAX_PIXELS // 10**6} million pixels; scale it down"
    try:
        with open(path, "rb") as file, warnings.catch_warnings():
            # Pillow warns of large pictures, refused here, and of flaws in unused metadata.
            warnings.simplefilter("ignore")
            image = Image.open(file)
            if image.width * image.height > MAX_PIXELS:
                raise ToolError(too_large)
            return _decode(image, file)
    except ToolError as error:
        reason = str(error)
    except (Image.DecompressionBombError, MemoryError):
        reason = too_large
    except UnidentifiedImageError:
        reason = "it is damaged, or not in a format that Pillow reads, such as PNG or JPEG"
    except Exception as error:  # Pillow's decoders raise many types on damaged data
        reason = getattr(error, "strerror", None) or f"it is damaged ({error})"
    raise ToolError(f"cannot read picture {path}: {reason}")


def _decode(image: ImageFile.ImageFile, file: io.BufferedReader) -> Light:
    deep_colour = any(_DEEP_COLOUR.fullmatch(_raw_mode(tile.args)) for tile in image.tile)
    tiff_tags = getattr(image, "tag_v2", {})
    bits = tiff_tags.get(_TIFF_BITS_PER_SAMPLE, (8,))
    if tiff_tags.get(_TIFF_PLANAR) == 2 and len(image.getbands()) > 1 and bits[0] > 8:
        # Pillow would give wrong pixels, and no error.
        raise ToolError("its 16-bit colours are in separate planes; save it interleaved, or as PNG")
    upright = _upright(image)
    if image.mode == "F":
        return _as_rgb(_in_range(np.array(upright), 1, "floating-point"))
    if deep_colour:
        codes = np.asarray(upright).astype(np.uint16) << 8 | _low_bytes(file)
    elif image.mode.startswith("I"):
        grey = _in_range(np.asarray(upright), 65535, "integer").astype(np.uint16)
        codes = _as_rgb(grey << 4 | grey >> 8 if bits == (12,) else grey)
    else:
        return _over_black(_srgb_bytes(upright))
    light = _over_black(codes)
    if "transparency" in image.info:  # PNG can name one colour as transparent
        light[(codes == image.info["transparency"]).all(axis=2)] = 0
    return light


def _upright(image: Image.Image) -> Image.Image:
    image.load()
    ImageOps.exif_transpose(image, in_place=True)
    return image


def _raw_mode(args: Any) -> str:
    """The sample layout in a Pillow decoder's arguments."""
    return str(args[0] if isinstance(args, tuple) and args else args)


def _low_bytes(file: io.BufferedReader) -> NDArray[np.uint8]:
    """Pillow keeps the high byte of 16-bit colour. Told the other byte order, it keeps the low."""
    image = Image.open(file)
    for index, tile in enumerate(image.tile):
        mode = _raw_mode(tile.args)
        swapped = mode[:-1] + _OTHER_BYTE_ORDER[mode[-1]]
        args = (swapped, *tile.args[1:]) if isinstance(tile.args, tuple) else swapped
        image.tile[index] = tile._replace(args=args)
    return np.asarray(_upright(image))


def _srgb_bytes(image: Image.Image) -> NDArray[np.uint8]:
    """RGB or RGBA, through the picture's colour profile if it has one."""
    if image.info.get("icc_profile"):
        mode = "L" if image.mode in ("1", "L", "LA") else "CMYK" if image.mode == "CMYK" else "RGB"
        try:
            profile = ImageCms.ImageCmsProfile(io.BytesIO(image.info["icc_profile"]))
            srgb = ImageCms.createProfile("sRGB")
            transform = ImageCms.buildTransform(profile, srgb, mode, "RGB")
            colour = transform.apply(image.convert(mode))
        except (OSError, ImageCms.PyCMSError):
            colour = image.convert("RGB")  # as viewers do with a profile that does not fit
    else:
        colour = image.convert("RGB")
    if image.has_transparency_data:
        colour.putalpha(image.convert("RGBA").getchannel("A"))
    return np.asarray(colour)


def _over_black(codes: NDArray[Any]) -> Light:
    light = from_srgb(codes[..., :3])
    if codes.shape[2] == 4:
        light *= codes[..., 3:] / np.float32(np.iinfo(codes.dtype).max)
    return light


def _as_rgb(grey: NDArray[Any]) -> NDArray[Any]:
    return np.repeat(grey[..., None], 3, axis=2)


def _in_range(values: NDArray[Any], white: int, kind: str) -> NDArray[Any]:
    if not 0 <= values.min() <= values.max() <= white:  # NaN fails too
        raise ToolError(
            f"its {kind} values run from {values.min():g} to {values.max():g}; "
            f"scale them to between 0 and {white}"
        )
    return values
