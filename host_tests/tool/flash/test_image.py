"""Images, on made-up base files. test_emulated_harness.py boots one on the real base."""

import hashlib
import io
import random
import struct
import urllib.error
import urllib.request

import platformdirs
import pytest
from littlefs import LittleFS, UserContext

from backlightctl import build
from backlightctl.errors import ToolError
from backlightctl.flash import base_image, image

FLASH = 0x1000_0000
RP2040, ABSOLUTE, ARM, RISCV = 0xE48BFF56, 0xE48BFF57, 0xE48BFF59, 0xE48BFF5A
LAYOUTS = {
    "pico": (0x100A_0000, 1408 * 1024),
    "pico_w": (0x1012_C000, 848 * 1024),
    "pico2": (0x1010_0000, 3072 * 1024),
}
FILES = {
    "main.py": b"print(1)",
    "lib/backlight/__init__.mpy": random.Random(0).randbytes(10_000),
    "lib/backlight/chips/blank.mpy": b"\xff" * 9000,
}
PICO = {"mcu": "rp2040"}


def block(address, data, number, total, family, flags=0x2000):
    header = (0x0A324655, 0x9E5D5157, flags, address, 256, number, total, family)
    return struct.pack("<8I476sI", *header, data, 0x0AB16F30)


PREAMBLE = block(0x10FF_FF00, b"\xef" * 256, 0, 2, ABSOLUTE, flags=0xA000)


def stock(model="pico", family=RP2040, version="v1.28.0", program="MicroPython"):
    """A sector and a page of flash, with the binary info that a MicroPython release has."""
    flash = bytearray(17 * 256)
    struct.pack_into("<5I", flash, 0x1D4, 0x7188EBF2, FLASH + 0x200, FLASH + 0x20C, 0, 0xE71AA390)
    struct.pack_into("<3I", flash, 0x200, FLASH + 0x300, FLASH + 0x320, FLASH + 0x340)
    struct.pack_into("<H2sII", flash, 0x300, 6, b"RP", 0xB63CFFBB, FLASH + 0x400)
    struct.pack_into("<H2sII", flash, 0x320, 6, b"RP", 0x11A9BC3A, FLASH + 0x420)
    struct.pack_into("<H2sIII", flash, 0x340, 7, b"MP", FLASH + 0x440, *LAYOUTS[model])
    struct.pack_into("32s32s32s", flash, 0x400, *map(str.encode, (model, version, program)))
    blocks = [block(FLASH + 256 * n, flash[256 * n :][:256], n, 17, family) for n in range(17)]
    return (b"" if family == RP2040 else PREAMBLE) + b"".join(blocks)


def mount(flash):
    context = UserContext(buffer=flash)
    return LittleFS(context, block_size=4096, block_count=len(flash) // 4096, prog_size=256)


def contents(fs):
    names = [f"{top}/{name}".lstrip("/") for top, _, names in fs.walk("/") for name in names]
    return {name: fs.open(name, "rb").read() for name in names}


def drop_on_board(data, old, model):
    """The file system after the boot ROM has written the UF2 over `old`."""
    start, flash = LAYOUTS[model][0], bytearray(old)
    for fields in struct.iter_unpack("<8I256s224x", data.removeprefix(PREAMBLE)):
        if fields[3] >= start:
            flash[fields[3] - start : fields[3] - start + 256] = fields[8]
    return mount(flash)


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    """What the mock download site holds, by file name."""
    files = {}

    def urlopen(url, timeout):
        if (name := url.removeprefix(base_image.SITE)) not in files:
            raise urllib.error.URLError("no network")
        return io.BytesIO(files[name])

    monkeypatch.setattr(urllib.request, "urlopen", urlopen)
    monkeypatch.setattr(platformdirs, "user_cache_dir", lambda name: str(tmp_path / "cache"))
    monkeypatch.setattr(build, "files", lambda board, arch: FILES | {"arch": arch.encode()})
    monkeypatch.delenv("MICROPYTHON_UF2", raising=False)
    return files


@pytest.fixture
def base(tmp_path):
    (tmp_path / "base.uf2").write_bytes(stock())
    return tmp_path / "base.uf2"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.uf2"


@pytest.mark.parametrize(
    ("model", "mcu", "family", "arch"),
    [
        ("pico", "rp2040", RP2040, b"armv6m"),
        ("pico_w", "rp2040", RP2040, b"armv6m"),
        ("pico2", "rp2350", ARM, b"armv6m"),
        ("pico2", "rp2350", RISCV, b"rv32imc"),
    ],
)
def test_an_image_is_one_download_of_whole_sectors(base, out, model, mcu, family, arch):
    base.write_bytes(stock(model, family))
    data = image.image({"mcu": mcu}, out, base=base, model=model).read_bytes()
    assert data.startswith(PREAMBLE) == (mcu == "rp2350")
    blocks = list(struct.iter_unpack("<8I256s224x", data.removeprefix(PREAMBLE)))
    assert len(blocks) % 16 == 0
    for number, (_, _, flags, address, size, *numbering, _) in enumerate(blocks):
        assert (flags, size, *numbering) == (0x2000, 256, number, len(blocks), family)
        assert address % 4096 == number % 16 * 256
    original = struct.iter_unpack("<8I256s224x", base.read_bytes().removeprefix(PREAMBLE))
    assert [(each[3], each[8]) for each in original] == [(b[3], b[8]) for b in blocks[:17]]
    blank = b"\xff" * LAYOUTS[model][1]
    assert contents(drop_on_board(data, blank, model)) == FILES | {"arch": arch}


def test_old_directories_anywhere_in_flash_cannot_win(base, out):
    data = image.image(PICO, out, base=base).read_bytes()
    old = bytearray(b"\xff" * LAYOUTS["pico"][1])
    fs = mount(old)
    for _ in range(200):  # raises the revision far above that of a new directory
        fs.open("settings.json", "w").close()
        fs.remove("settings.json")
    fs.open("settings.json", "w").close()
    for sector in (old[:4096], old[4096:8192]):
        flashed = drop_on_board(data, sector * 352, "pico")
        assert contents(flashed) == FILES | {"arch": b"armv6m"}


def test_files_that_do_not_fit_are_refused():
    with pytest.raises(ToolError, match="do not fit"):
        image.file_system({"big": bytes(70_000)}, 65_536)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (b"", {}, "not a whole UF2"),
        (stock()[:-1], {}, "not a whole UF2"),
        (stock()[:-512], {}, "cut short"),
        (stock() * 2, {}, "joined"),
        (bytes(1024), {}, "not a UF2"),
        (stock(family=0x1C5F21B0), {}, "family ID is 0x1c5f21b0"),
        (stock(program="Other"), {}, "not a MicroPython release"),
        (stock(version="v1.26.1"), {}, "v1.26.1.*1.27 or later"),
        (stock("pico2", ARM), {}, "is for an rp2350"),
        (stock(), {"model": "Pico-W"}, "for a pico, not for a pico_w"),
        (stock(), {"model": "pico2"}, "use pico or pico_w"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unfit_base_is_refused(base, out, data, options, message):
    base.write_bytes(data)
    with pytest.raises(ToolError, match=message):
        image.image(PICO, out, base=base, **options)
    assert not out.exists()


def test_other_mistakes_are_named(base, out, tmp_path):
    with pytest.raises(ToolError, match="esptool"):
        image.image({"mcu": "esp32"}, out)
    with pytest.raises(ToolError, match="cannot read"):
        image.image(PICO, out, base=tmp_path / "missing.uf2")
    with pytest.raises(ToolError, match="cannot write"):
        image.image(PICO, tmp_path, base=base)
    with pytest.raises(ToolError, match="is the base image"):
        image.image(PICO, base, base=base)
    with pytest.raises(ToolError, match="already holds a file system"):
        image.image(PICO, tmp_path / "again.uf2", base=image.image(PICO, out, base=base))


def test_find_takes_the_variable_then_the_cache_and_never_downloads(site, base, monkeypatch):
    cached = base_image.cache_path("pico_w")
    site[cached.name] = stock("pico_w")
    assert base_image.find("pico_w") is None
    cached.parent.mkdir()
    cached.write_bytes(stock("pico_w"))
    assert base_image.find("pico_w") == cached
    monkeypatch.setenv("MICROPYTHON_UF2", str(base))
    assert base_image.find("pico_w") == base
    base.unlink()
    with pytest.raises(ToolError, match="MICROPYTHON_UF2 is .*not a file"):
        base_image.find()


def test_offline_it_says_which_file_to_get_and_where_to_put_it(out, tmp_path):
    with pytest.raises(ToolError, match="RPI_PICO-20260406-v1.28.0.uf2") as error:
        image.image(PICO, out)
    assert str(tmp_path / "cache") in str(error.value)


def test_a_download_must_have_the_recorded_hash(site, out, monkeypatch):
    cached = base_image.cache_path("pico")
    site[cached.name] = stock()
    with pytest.raises(ToolError, match="SHA-256 .*, not 00aedb84"):
        image.image(PICO, out)
    assert not cached.exists()
    pinned = base_image.Model("rp2040", cached.name, hashlib.sha256(stock()).hexdigest())
    monkeypatch.setitem(base_image.MODELS, "pico", pinned)
    first = image.image(PICO, out).read_bytes()
    site.clear()
    assert image.image(PICO, out).read_bytes() == first
    cached.write_bytes(stock()[:-1])
    with pytest.raises(ToolError, match="damaged"):
        image.image(PICO, out)


def test_a_download_with_no_recorded_hash_is_identified_and_its_hash_shown(site, out):
    cached, said = base_image.cache_path("pico2"), []
    site[cached.name] = stock("pico_w")
    with pytest.raises(ToolError, match="not for a pico2"):
        image.image({"mcu": "rp2350"}, out)
    assert not cached.exists()
    site[cached.name] = stock("pico2", ARM)
    image.image({"mcu": "rp2350"}, out, say=said.append)
    assert hashlib.sha256(cached.read_bytes()).hexdigest() in " ".join(said)
