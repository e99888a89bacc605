"""Picture files come out as the right linear light."""

import io
import struct
import sys
import zlib
from types import SimpleNamespace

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


def chunk(kind, data):
    body = kind + data
    return struct.pack(">I", len(data)) + body + struct.pack(">I", zlib.crc32(body))


def png(width, height, depth, colour_type, rows, before=b"", after=b""):
    header = struct.pack(">IIBBBBB", width, height, depth, colour_type, 0, 0, 0)
    pixels = zlib.compress(b"".join(b"\0" + row for row in rows))
    chunks = chunk(b"IHDR", header) + before + chunk(b"IDAT", pixels) + after + chunk(b"IEND", b"")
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


def loaded(tmp_path, content, **options):
    (tmp_path / "picture").write_bytes(content)
    return load_picture(tmp_path / "picture", **options)[0, 0]


def tagged_png(signal, transfer, primaries=9, full_range=1, more=b""):
    row = np.rint(np.broadcast_to(signal, 3) * 65535).astype(">u2").tobytes()
    tags = chunk(b"cICP", bytes([primaries, transfer, 0, full_range]))
    return png(1, 1, 16, 2, [row], tags + more)


PQ_203_NIT = 0.58069  # BT.2408: reference white is 58 % PQ, or 75 % HLG on a 1000 nit display


@pytest.mark.parametrize(
    ("transfer", "signal", "peak_nits", "nits"),
    [
        (16, PQ_203_NIT, 1000, 203),
        (16, PQ_203_NIT, 400, 203),
        (16, 1, 1000, 1000),
        (16, 0, 1000, 0),
        (18, 0.75, 1000, 203),
        (18, 0.75, 400, 101),
        (18, 0.75, 2000, 343),
        (18, 1, 4000, 4000),
        (18, 0, 100, 0),
    ],
)
def test_hdr_png(tmp_path, transfer, signal, peak_nits, nits):
    light = loaded(tmp_path, tagged_png(signal, transfer), peak_nits=peak_nits)
    assert light * peak_nits == pytest.approx([nits] * 3, rel=0.005)


def test_hdr_colours_come_in_srgb_primaries_and_clip_with_their_hue(tmp_path):
    # BT.2087's matrix, inverted: BT.2020's yellow is (1.073, 1.008, -0.119).
    yellow = tagged_png((PQ_203_NIT, PQ_203_NIT, 0), 16)
    assert loaded(tmp_path, yellow) == pytest.approx((0.2178, 0.2047, 0), abs=1e-3)
    assert loaded(tmp_path, yellow, peak_nits=100) == pytest.approx((1, 0.940, 0), abs=1e-3)


def test_cicp_gives_the_range_and_outranks_gamma(tmp_path):
    signal = (16 + 219 * PQ_203_NIT) * 256 / 65535
    content = tagged_png(signal, 16, full_range=0, more=chunk(b"gAMA", (100000).to_bytes(4)))
    assert loaded(tmp_path, content) == pytest.approx([0.203] * 3, rel=0.005)


def avif(code, **options):
    file = io.BytesIO()
    Image.new("RGB", (8, 8), (code,) * 3).save(file, "AVIF", quality=100, speed=10, **options)
    return file.getvalue()


@pytest.mark.parametrize(("transfer", "code"), [(16, 148), (18, 191)])
def test_hdr_avif(tmp_path, transfer, code):
    content = avif(code).replace(b"nclx\0\1\0\x0d", b"nclx\0\x09\0" + bytes([transfer]))
    assert loaded(tmp_path, content) == pytest.approx([0.203] * 3, rel=0.01)


def test_an_hdr_tag_outside_the_main_picture_is_not_its_own(tmp_path):
    stray = struct.pack(">I4s4sHHHB", 19, b"colr", b"nclx", 9, 16, 9, 128)
    assert loaded(tmp_path, avif(128) + stray) == pytest.approx([MID] * 3, rel=1e-3)


@pytest.mark.parametrize("peak_nits", [0, 10001, np.nan])
def test_a_peak_out_of_range_is_refused(tmp_path, peak_nits):
    with pytest.raises(ToolError, match="from 1 to 10000 nit"):
        loaded(tmp_path, tagged_png(1, 16), peak_nits=peak_nits)


@pytest.mark.parametrize(("depth", "colour_type"), [(8, 0), (8, 2), (16, 0), (16, 2)])
@pytest.mark.parametrize(
    ("gamma", "more", "light"),
    [
        (100000, b"", 128 / 255),
        (55556, b"", (128 / 255) ** 1.8),
        (45455, b"", MID),
        (0, b"", MID),
        (100000, chunk(b"sRGB", b"\0"), MID),
    ],
    ids=["linear", "1.8", "2.2", "zero", "sRGB first"],
)
def test_png_gamma(tmp_path, depth, colour_type, gamma, more, light):
    row = b"\x80" * (depth // 8) * (1 + colour_type)
    content = png(1, 1, depth, colour_type, [row], chunk(b"gAMA", gamma.to_bytes(4)) + more)
    assert loaded(tmp_path, content) == pytest.approx([light] * 3, rel=1e-4)


def test_a_profile_is_applied_to_16_bits_unless_it_is_srgb(tmp_path):
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    swapped = srgb.replace(b"rXYZ", b"....").replace(b"bXYZ", b"rXYZ").replace(b"....", b"bXYZ")
    for profile, light in ((srgb, DEEP_LIGHT), (swapped, (1, MID, 0))):
        tag = chunk(b"iCCP", b"name\0\0" + zlib.compress(profile))
        content = png(1, 1, 16, 2, [DEEP.astype(">u2").tobytes()], tag)
        assert loaded(tmp_path, content) == pytest.approx(light, abs=1e-4)


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    ("dtype", "photometric", "value", "light"),
    [
        ("u1", "miniswhite", 127, MID),
        ("u2", "miniswhite", 65535 - 200, DEEP_LIGHT[0]),
        ("f4", "miniswhite", 0.25, 0.75),
        ("f4", "minisblack", 0.25, 0.25),
        ("i2", "minisblack", 200, DEEP_LIGHT[0]),
        ("i4", "minisblack", 200, DEEP_LIGHT[0]),
    ],
)
def test_grey_tiff(tmp_path, byteorder, compression, dtype, photometric, value, light):
    options = {"byteorder": byteorder, "compression": compression, "photometric": photometric}
    tifffile.imwrite(tmp_path / "a.tif", np.full((2, 2), value, dtype), **options)
    assert load_picture(tmp_path / "a.tif")[0, 0] == pytest.approx([light] * 3, rel=1e-4)


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.webp"])
def test_an_odd_exif_tag_does_not_stop_the_turn(tmp_path, name):
    tags = struct.pack("<HHII", 0x112, 3, 1, 6) + struct.pack("<HHI4s", 0x11A, 2, 3, b"72")
    exif = b"Exif\0\0II*\0\x08\0\0\0\2\0" + tags + bytes(4)  # the resolution is text
    assert saved(tmp_path, Image.new("L", (32, 16)), name, exif=exif).shape == (32, 16, 3)


@pytest.mark.parametrize("place", ["before", "after"])
@pytest.mark.parametrize(
    "odd",
    [
        chunk(b"tEXt", b"a\0b")[:-1] + b"?",
        chunk(b"zTXt", b"a\0\7b"),
        chunk(b"pHYs", b"\1"),
        chunk(b"eXIf", b"junk"),
        chunk(b"iCCP", b"name\0\7junk"),
    ],
    ids=["checksum", "compression", "short", "exif", "profile"],
)
def test_an_odd_png_chunk_is_passed_over(tmp_path, place, odd):
    chunks = {"before": chunk(b"gAMA", (100000).to_bytes(4)), "after": b""}
    chunks[place] += odd
    assert loaded(tmp_path, png(1, 1, 8, 0, [b"\x33"], **chunks)) == pytest.approx([0.2] * 3)


def test_broken_exif_in_avif_is_passed_over(tmp_path):
    exif = Image.Exif()
    exif[0x10F] = "maker"
    content = avif(128, exif=exif).replace(b"MM\0*", b"junk")
    assert loaded(tmp_path, content) == pytest.approx([MID] * 3, rel=1e-3)


HEIC = b"\0\0\0\x18ftypheic\0\0\0\0mif1heic"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEIC, "HEIC.*pip install pillow-heif"),
        (b"\xff\x0a\xfa", "JPEG XL: install"),
        (b"v/1\x01", "OpenEXR: install"),
        (b"\0\0\0\x18ftypcrx ", "raw format: install"),
        (b'<?xml version="1.0"?><svg/>', "SVG: install"),
        (b"\0\0\0\x18ftypisom", "a video: use `backlightctl play`"),
    ],
)
def test_a_format_that_cannot_be_read_is_named(tmp_path, monkeypatch, content, message):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(ToolError, match=message):
        loaded(tmp_path, content + bytes(32))


def test_the_heic_plug_in_is_used_if_it_is_there(tmp_path, monkeypatch):
    def register():
        monkeypatch.setattr(Image, "open", lambda _, real=Image.open: real(io.BytesIO(avif(128))))

    monkeypatch.setitem(sys.modules, "pillow_heif", SimpleNamespace(register_heif_opener=register))
    assert loaded(tmp_path, HEIC) == pytest.approx([MID] * 3, rel=1e-3)
