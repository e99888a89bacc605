"""Picture files come out as the right linear light."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from backlightctl.dimming import load_picture
from backlightctl.errors import ToolError

MID = 0.21586  # sRGB code 128, by IEC 61966-2-1


def saved(tmp_path, image, name="picture.png", **options):
    image.save(tmp_path / name, **options)
    return load_picture(tmp_path / name)


def png(width, height, depth, colour_type, rows):
    def chunk(kind, data):
        body = kind + data
        return struct.pack(">I", len(data)) + body + struct.pack(">I", zlib.crc32(body))

    header = struct.pack(">IIBBBBB", width, height, depth, colour_type, 0, 0, 0)
    pixels = zlib.compress(b"".join(b"\0" + row for row in rows))
    chunks = chunk(b"IHDR", header) + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")
    return b"\x89PNG\r\n\x1a\n" + chunks


@pytest.mark.parametrize(
    ("mode", "colour", "name", "light"),
    [
        ("1", 1, "a.png", (1, 1, 1)),
        ("L", 128, "a.png", (MID, MID, MID)),
        ("LA", (255, 51), "a.png", (0.2, 0.2, 0.2)),
        ("RGB", (255, 128, 0), "a.png", (1, MID, 0)),
        ("RGBA", (255, 128, 0, 51), "a.png", (0.2, 0.2 * MID, 0)),
        ("P", (255, 128, 0), "a.gif", (1, MID, 0)),
        ("I;16", 128 * 257, "a.png", (MID, MID, MID)),
        ("I;16B", 128 * 257, "a.tif", (MID, MID, MID)),
        ("I", 128 * 257, "a.pgm", (MID, MID, MID)),
        ("CMYK", (0, 127, 255, 0), "a.tif", (1, MID, 0)),
        ("CMYK", (255, 0, 0, 0), "a.jpg", (0, 1, 1)),
        ("F", 0.5, "a.tif", (0.5, 0.5, 0.5)),
    ],
)
def test_modes(tmp_path, mode, colour, name, light):
    picture = saved(tmp_path, Image.new(mode, (3, 2), colour), name)
    assert (picture.shape, picture.dtype) == ((2, 3, 3), np.float32)
    assert picture[1, 2] == pytest.approx(light, abs=1e-4)


@pytest.mark.parametrize(
    ("mode", "colour", "key"),
    [("P", "white", 0), ("L", 200, 200), ("RGB", (9, 8, 7), (9, 8, 7)), ("I;16", 40000, 40000)],
)
def test_a_transparent_colour_is_black(tmp_path, mode, colour, key):
    assert saved(tmp_path, Image.new(mode, (2, 2), colour), transparency=key).max() == 0


DEEP = np.array([[[200, 128 * 257, 65535]]], np.uint16)
DEEP_LIGHT = np.array([200 / 65535 / 12.92, MID, 1])  # 200 is black if only 8 bits are read


def test_16_bit_png_keeps_its_low_bits(tmp_path):
    path, row = tmp_path / "deep.png", DEEP.astype(">u2").tobytes()
    path.write_bytes(png(1, 1, 16, 2, [row]))
    assert load_picture(path)[0, 0] == pytest.approx(DEEP_LIGHT, rel=1e-4)
    path.write_bytes(png(1, 1, 16, 6, [row + struct.pack(">H", 13107)]))
    assert load_picture(path)[0, 0] == pytest.approx(0.2 * DEEP_LIGHT, rel=1e-4)


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_16_bit_tiff_keeps_its_low_bits(tmp_path, byteorder, compression):
    path = tmp_path / "deep.tif"
    tifffile.imwrite(path, DEEP, photometric="rgb", byteorder=byteorder, compression=compression)
    assert load_picture(path)[0, 0] == pytest.approx(DEEP_LIGHT, rel=1e-4)


def test_16_bit_tiff_in_planes_is_refused(tmp_path):
    path, planes = tmp_path / "planes.tif", np.zeros((3, 4, 5), np.uint16)
    tifffile.imwrite(path, planes, photometric="rgb", planarconfig="separate")
    with pytest.raises(ToolError, match="separate planes"):
        load_picture(path)


# Where the first stored pixel belongs, for each EXIF orientation.
CORNERS = [(0, 0), (0, -1), (-1, -1), (-1, 0), (0, 0), (0, -1), (-1, -1), (-1, 0)]


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation(tmp_path, name, orientation):
    image, exif = Image.new("L", (32, 16)), Image.Exif()
    image.paste(255, (0, 0, 8, 8))
    exif[0x0112] = orientation
    picture = saved(tmp_path, image, name, exif=exif)
    assert picture.shape[:2] == ((16, 32) if orientation <= 4 else (32, 16))
    assert picture[CORNERS[orientation - 1]].min() > 0.9


def test_a_colour_profile_is_applied(tmp_path):
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    swapped = srgb.replace(b"rXYZ", b"....").replace(b"bXYZ", b"rXYZ").replace(b"....", b"bXYZ")
    image = Image.new("RGBA", (1, 1), (255, 0, 0, 51))
    for profile, light in ((swapped, (0, 0, 0.2)), (b"junk", (0.2, 0, 0))):
        assert saved(tmp_path, image, icc_profile=profile)[0, 0] == pytest.approx(light, abs=1e-3)


@pytest.mark.parametrize(("mode", "value"), [("F", 2.5), ("F", np.nan), ("I", 70000), ("I", -1)])
def test_values_out_of_range_are_refused(tmp_path, mode, value):
    with pytest.raises(ToolError, match="values run from"):
        saved(tmp_path, Image.new(mode, (1, 1), value), "a.tif")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        (b"", "damaged"),
        (b"not a picture", "damaged"),
        (png(64, 64, 8, 0, [np.random.default_rng(0).bytes(64)] * 64)[:90], "damaged"),
        (png(9000, 9000, 8, 0, []), "64 million pixels"),
        (png(90000, 90000, 8, 0, []), "64 million pixels"),
    ],
    ids=["missing", "empty", "text", "cut short", "large", "huge"],
)
def test_bad_files(tmp_path, content, message):
    path = tmp_path / "bad.png"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(ToolError, match=f"bad.png: .*{message}"):
        load_picture(path)
