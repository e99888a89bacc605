import json
import struct
import zlib

import platformdirs
import pytest

from backlightctl import build, paths
from backlightctl.errors import ToolError
from backlightctl.flash import compiler

BOARD = {"name": "bänk", "mcu": "rp2040", "chip": "iw7023", "pins": {"cs": [8, 9]}}
VIPER = "import micropython\n@micropython.viper\ndef same(n: int) -> int:\n    return n\n"


@pytest.fixture
def package(tmp_path, monkeypatch):
    build.files(BOARD)  # so that the real board check has been loaded
    root = tmp_path / "checkout"
    (root / "backlight/chips").mkdir(parents=True)
    (root / "backlight/__init__.py").write_text("x = 1\n")
    (root / "backlight/archive.py").write_text("")
    (root / "backlight/chips/fast.py").write_text(VIPER)
    (root / "boot.py").write_text("# boot\n")
    (root / "main.py").write_text("# main\n")
    monkeypatch.setattr(paths, "LIB", root)
    monkeypatch.setattr(paths, "FIRMWARE", root)
    monkeypatch.setattr(platformdirs, "user_cache_dir", lambda name: str(tmp_path / "cache"))
    return root / "backlight"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def archived(files, path):
    """The archive from where this module begins, by the format in backlight/archive.py."""
    data = files["lib/backlight/modules.bin"]
    index = dict(struct.iter_unpack("<II", data[4 : 4 + int.from_bytes(data[:4], "little")]))
    return data[index[zlib.crc32(path.encode())] :]


def listing(folder):
    found = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    return set(found) - {build.MANIFEST}


def test_the_folder_is_the_boards_file_system(package, out):
    written = build.build(BOARD, out)
    assert listing(out) == {
        "boot.py",
        "main.py",
        "board.json",
        "lib/backlight/__init__.mpy",
        "lib/backlight/archive.mpy",
        "lib/backlight/modules.bin",
    }
    assert set(written) == {out / name for name in listing(out)}
    assert json.loads((out / "board.json").read_text()) == BOARD
    code = archived(build.files(BOARD), "/chips/fast.mpy")
    assert b"backlight/chips/fast.py" in code and b"/backlight/" not in code


# The header's third byte is the architecture's number times four, plus the sub-version.
@pytest.mark.parametrize(
    ("mcu", "arch", "number"),
    [
        ("rp2040", None, 4),
        ("rp2350", None, 4),
        ("rp2350", "rv32imc", 11),
        ("esp32", None, 10),
        ("esp32s3", None, 10),
    ],
)
def test_viper_is_compiled_for_the_mcu(package, mcu, arch, number):
    build.files(BOARD)  # the cache must not hand this one back
    code = archived(build.files(BOARD | {"mcu": mcu}, arch=arch), "/chips/fast.mpy")
    assert code[:3] == b"M\x06" + bytes([number << 2 | 3])


def test_an_architecture_of_another_mcu_is_refused(package, out):
    with pytest.raises(ToolError, match="rp2040 cannot run xtensawin"):
        build.build(BOARD, out, arch="xtensawin")
    assert not out.exists()


def test_a_rebuild_removes_our_stale_files_and_no_others(package, out):
    build.build(BOARD, out)
    (out / "settings.json").write_text("{}")
    (out / "lib/backlight/mine.mpy").write_text("mine")
    (out / "lib/backlight/chips").mkdir()
    (out / "lib/backlight/chips/old.mpy").write_text("from an earlier release")
    with (out / build.MANIFEST).open("a") as manifest:
        manifest.write("lib/backlight/chips/old.mpy\n")
    build.build(BOARD, out)
    assert not (out / "lib/backlight/chips").exists()
    assert {"settings.json", "lib/backlight/mine.mpy"} < listing(out)


def test_a_damaged_manifest_reaches_nothing_outside_the_folder(package, out):
    build.build(BOARD, out)
    (out.parent / "notes").write_text("mine")
    (out / build.MANIFEST).write_text(f"../notes\n{out.parent / 'notes'}\n\n")
    build.build(BOARD, out)
    assert (out.parent / "notes").read_text() == "mine"


@pytest.mark.parametrize("name", ["main.py", "lib/backlight/__init__.py"])
def test_a_users_file_in_the_way_stops_the_build(package, out, name):
    (out / name).parent.mkdir(parents=True)
    (out / name).write_text("mine")
    with pytest.raises(ToolError, match="another folder"):
        build.build(BOARD, out)
    assert listing(out) == {name} and (out / name).read_text() == "mine"


def test_a_file_in_place_of_the_folder_is_an_error(package, out):
    out.write_text("mine")
    with pytest.raises(ToolError, match="cannot write"):
        build.build(BOARD, out)


def test_a_syntax_error_is_named_and_changes_nothing(package, out):
    build.build(BOARD, out)
    (package / "broken.py").write_text("\ndef (\n")
    with pytest.raises(ToolError, match=r'(?s)"backlight/broken.py", line 2.*SyntaxError'):
        build.build(BOARD | {"name": "other"}, out)
    assert json.loads((out / "board.json").read_text()) == BOARD


def test_only_changed_files_and_damaged_entries_are_compiled_again(package, tmp_path, monkeypatch):
    first, compiled, run = build.files(BOARD), [], compiler.mpy_cross.run

    def counting(*arguments, **options):
        compiled.append(arguments[-1])
        return run(*arguments, **options)

    monkeypatch.setattr(compiler.mpy_cross, "run", counting)
    assert (build.files(BOARD), compiled) == (first, [])
    for entry in (tmp_path / "cache/mpy").iterdir():
        entry.write_bytes(entry.read_bytes()[:-1])
    assert (build.files(BOARD), len(compiled)) == (first, 3)
    (package / "__init__.py").write_text("x = 2\n")
    assert build.files(BOARD) != first
    assert compiled[3:] == ["backlight/__init__.py"]


@pytest.mark.parametrize(
    ("mcu", "arch"), [("rp2040", "armv6m"), ("rp2350", "rv32imc"), ("esp32", "xtensawin")]
)
def test_the_real_device_code_compiles(mcu, arch):
    files = build.files(BOARD | {"mcu": mcu}, arch=arch)
    for source in (paths.LIB / "backlight").glob("*/**/*.py"):
        if source.stem == "thumb" and arch != "armv6m":
            continue
        path = source.relative_to(paths.LIB / "backlight").with_suffix(".mpy")
        assert archived(files, f"/{path.as_posix()}").startswith(b"M\x06")
    assert not any(str(paths.LIB).encode() in data for data in files.values())
