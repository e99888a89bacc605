"""The docs keep up with the code."""

import ast
import re

import pytest

from helpers import ROOT, rig

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These are built from parts, or are faults that nothing raises.
OTHER_CODES = {"miso_high", "miso_low", "noise", "too_long", "board", "selftest", "init"}
OTHER_CODES |= {"open", "short", "over_temperature", "over_voltage", "vsync_lost", "vsync_rate"}


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_error_code_has_a_troubleshooting_entry():
    raised = {
        node.args[0].value
        for path in (ROOT / "lib").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", None) in ("Error", "ChipError")
        and isinstance(node.args[0], ast.Constant)
    }
    assert {"range", "chip_reset"} <= raised
    assert (raised | OTHER_CODES) - anchors(ROOT / "docs/troubleshooting.md") == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_api_example_runs(simulate):
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    sim = simulate(rig.board("pico-iw7023"))
    sim.execute(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1])
    sim.run(10)
    assert b"running 60" in sim.usb.read() and sim.panel.dark()
