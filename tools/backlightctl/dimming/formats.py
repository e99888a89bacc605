"""What Pillow does not tell of a picture file: its colour tags, and a format that it lacks."""

import struct
import zlib
from collections.abc import Iterator

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"

_PNG_PIXEL_CHUNKS = (b"tRNS", b"acTL", b"fcTL", b"fdAT")
_PNG_COLOUR_CHUNKS = {b"cICP": 4, b"gAMA": 4, b"sRGB": 1}  # and their lengths
_HEIC_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1")

_RAW = "a camera's raw format: install darktable or RawTherapee, and export it as TIFF"
_MAGICK = "install ImageMagick, and convert it to PNG"
_VIDEO = "a video: use `backlightctl play`"
_JPEG_XL = "JPEG XL: install libjxl's djxl, and convert it to PNG"
_UNREAD = (  # the offset of a signature, the signature, and what the file is
    (0, b"\xff\x0a", _JPEG_XL),
    (4, b"JXL ", _JPEG_XL),
    (0, b"II\xbc", f"JPEG XR: {_MAGICK}"),
    (0, b"v/1\x01", f"OpenEXR: {_MAGICK}"),
    (0, (b"#?RADIANCE", b"#?RGBE"), f"Radiance HDR: {_MAGICK}"),
    (0, b"gimp xcf", f"GIMP's XCF: {_MAGICK}"),
    (0, b"%PDF", "PDF: install Poppler's pdftoppm, and convert it to PNG"),
    (4, b"ftypcrx ", _RAW),
    (0, (b"FUJIFILM", b"IIRO", b"IIU\0"), _RAW),
    (4, (b"ftypavif", b"ftypavis"), "AVIF, and damaged, or this Pillow was built without AVIF"),
    (4, b"ftyp", _VIDEO),
    (0, b"\x1a\x45\xdf\xa3", _VIDEO),
    (8, b"AVI ", _VIDEO),
    (
        0,
        (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
        "TIFF, and damaged, or has samples that Pillow does not read, such as floating-point "
        f"colour or a camera's raw data: {_MAGICK}",
    ),
)


def is_heic(data: bytes) -> bool:
    brands = data[8 : int.from_bytes(data[:4])] if data[4:8] == b"ftyp" else b""
    return brands[:4] in _HEIC_BRANDS and b"avif" not in brands


def why_unread(data: bytes) -> str:
    """For a file that Pillow does not know."""
    for offset, signature, what in _UNREAD:
        if data.startswith(signature, offset):
            return f"it is {what}"
    if b"<svg" in data[:1024]:
        return "it is SVG: install Inkscape, and export it as PNG"
    return "it is damaged, or not in a format that Pillow reads, such as PNG or JPEG"


def colour_tags(data: bytes) -> tuple[int, int] | None:
    """The H.273 transfer and primaries of a PNG, AVIF or HEIC picture, if it gives them."""
    if data.startswith(_PNG_SIGNATURE):
        for kind, body, _ in _png_chunks(data):
            if kind == b"cICP" and len(body) == 4:
                return body[1], body[0]
    elif data[4:8] == b"ftyp":
        for kind, box in _primary_properties(memoryview(data)):
            if kind == b"colr" and bytes(box[:4]) == b"nclx":
                return int.from_bytes(box[6:8]), int.from_bytes(box[4:6])
    return None


def is_narrow_range(data: bytes) -> bool:
    """Whether a PNG's cICP chunk puts black at 16 and white at 235."""
    chunks = _png_chunks(data) if data.startswith(_PNG_SIGNATURE) else ()
    return any(kind == b"cICP" and bytes(body[3:]) == b"\0" for kind, body, _ in chunks)


def without_metadata(data: bytes) -> bytes:
    """The file with what its light does not depend on taken out, as a flaw there stops Pillow."""
    if not data.startswith(_PNG_SIGNATURE):
        # Under another name, the EXIF block of a JPEG or an AVIF is passed over.
        return data.replace(b"Exif\0\0" if data[:2] == b"\xff\xd8" else b"\0\0Exif", b"\0\0none", 1)
    kept = [_PNG_SIGNATURE]
    for kind, body, whole in _png_chunks(data):
        sound = zlib.crc32(whole[4:-4]).to_bytes(4) == whole[-4:]
        if kind in (b"eXIf", b"iCCP"):
            wanted = sound and (kind == b"eXIf" or b"\0\0" in bytes(body[:81]))
        else:
            wanted = sound and _PNG_COLOUR_CHUNKS.get(kind) == len(body)
        if wanted or kind[:1].isupper() or kind in _PNG_PIXEL_CHUNKS:
            kept.append(bytes(whole))
    return b"".join(kept)


def _png_chunks(data: bytes) -> Iterator[tuple[bytes, memoryview, memoryview]]:
    """Each chunk's type, its data, and the whole of it."""
    rest = memoryview(data)[len(_PNG_SIGNATURE) :]
    while len(rest) >= 12:
        length, kind = struct.unpack_from(">I4s", rest)
        yield kind, rest[8 : 8 + length], rest[: 12 + length]
        rest = rest[12 + length :]


def _boxes(rest: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """The type and content of each box (ISO/IEC 14496-12)."""
    while len(rest) >= 8:
        size, kind = struct.unpack_from(">I4s", rest)
        start, end = (16, int.from_bytes(rest[8:16])) if size == 1 else (8, size or len(rest))
        yield kind, rest[start:end]
        rest = rest[max(start, end) :]


def _primary_properties(data: memoryview) -> list[tuple[bytes, memoryview]]:
    """Those of the main picture alone: an SDR picture's gain map has an HDR tag of its own."""
    try:
        meta = dict(_boxes(dict(_boxes(data))[b"meta"][4:]))
        groups = dict(_boxes(meta[b"iprp"]))
        properties, links = list(_boxes(groups[b"ipco"])), groups[b"ipma"]
        id_size, link_size = 4 if links[0] else 2, 2 if links[3] & 1 else 1
        rest = links[8:]
        while True:
            start = id_size + 1
            end = start + rest[id_size] * link_size
            if int.from_bytes(rest[:id_size]) == int.from_bytes(meta[b"pitm"][4:]):
                break
            rest = rest[end:]
        mask = (1 << 8 * link_size - 1) - 1  # the top bit marks a property as essential
        numbers = (
            int.from_bytes(rest[at : at + link_size]) & mask for at in range(start, end, link_size)
        )
        return [properties[number - 1] for number in numbers if number]
    except LookupError:
        return []
