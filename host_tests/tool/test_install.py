"""The tool as pip installs it, away from the checkout, and the list of files for mip."""

import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from mpremote import mip

from backlightctl import boards, build, mip_package
from helpers import ROOT

PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet")
OFFLINE = ("--no-index", "--no-build-isolation", "--no-deps", "--no-cache-dir")


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def from_a_wheel(source, folder):
    run(sys.executable, "-m", "build", "--no-isolation", "--wheel", "--outdir", folder, source)
    return next(folder.glob("*.whl"))


def from_git(source, folder):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    env = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    env.update(GIT_CONFIG_GLOBAL=os.devnull)
    someone = ("-c", "user.name=Test", "-c", "user.email=test@example.invalid")
    for words in (("init",), ("add", "."), (*someone, "commit", "-m", "Add the project")):
        run("git", *words, cwd=source, env=env)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [from_a_wheel, from_git])
def test_demo_and_build_work_outside_the_checkout(tmp_path, package):
    source, site, work = tmp_path / "source", tmp_path / "site", tmp_path / "work"
    for name in ("tools", "lib", "firmware", "boards"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    run(*PIP, "install", *OFFLINE, "--no-compile", "--target", site, package(source, tmp_path))
    work.mkdir()
    options = {"cwd": work, "env": {**os.environ, "PYTHONPATH": str(site)}}
    where = run(sys.executable, "-c", "from backlightctl.paths import *; print(LIB)", **options)
    assert Path(where.strip()) == site.resolve() / "backlightctl/device/lib"

    command = shutil.which("backlightctl", path=site / "bin")
    run(command, "demo", "pico-wh5097d", **options)  # its board file names a second file
    assert (work / "out/demo-pico-wh5097d.png").is_file()
    run(command, "build", "pico-iw7023", "--out", "board", **options)
    for name, data in build.files(boards.load("pico-iw7023").for_hardware()).items():
        assert (work / "board" / name).read_bytes() == data


def test_package_json_lists_exactly_the_librarys_files():
    files = {path.relative_to(ROOT / "lib").as_posix() for path in (ROOT / "lib").rglob("*.py")}
    text = (ROOT / "package.json").read_text(encoding="utf-8")
    mend = "run `python -m backlightctl.mip_package`"
    assert json.loads(text)["urls"] == [[name, f"lib/{name}"] for name in sorted(files)], mend
    assert text == mip_package.text(), mend


@pytest.mark.parametrize("source", ["package.json", "github:someone/backlight"])
def test_mpremote_finds_every_file_from_a_checkout_or_a_host(monkeypatch, source):
    def hosted(url):
        name = url.removeprefix("https://raw.githubusercontent.com/someone/backlight/HEAD/")
        return io.BytesIO((ROOT / name).read_bytes())

    monkeypatch.setattr(mip.urllib.request, "urlopen", hosted)
    monkeypatch.chdir(ROOT)
    written = {}
    board = SimpleNamespace(
        fs_exists=lambda path: True,
        fs_writefile=lambda path, data, **_: written.update({path: data}),
    )
    mip._install_package(board, source, "", "/lib", None, True)
    listed = json.loads((ROOT / "package.json").read_text(encoding="utf-8"))["urls"]
    assert written == {f"/lib/{name}": (ROOT / "lib" / name).read_bytes() for name, _ in listed}
