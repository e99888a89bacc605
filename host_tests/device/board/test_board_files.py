"""Board files as people save them and type them."""

import codecs
import shutil

import pytest

from backlightctl import boards, paths
from backlightctl.errors import ToolError

TEXT = (paths.BOARDS / "pico-led7708.toml").read_text(encoding="utf-8")
GERMAN = TEXT.replace('"pico-led7708"', '"Größe für Büro"') + "# 20 µs – ±3 %\n"


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "board.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return boards.load(path)

    return load


def problems(load, content):
    with pytest.raises(boards.BoardFileError) as caught:
        load(content)
    return caught.value.problems


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "cp1252"),
    ],
)
def test_encodings_and_line_endings(load, mark, encoding, ending):
    board = load(mark + GERMAN.replace("\n", ending).encode(encoding))
    assert board.settings == boards.load("pico-led7708").settings | {"name": "Größe für Büro"}


@pytest.mark.parametrize(
    ("words", "encoding"), [("Подсветка", "cp1251"), ("表示装置", "cp932"), ("背光板", "gbk")]
)
def test_another_code_page_matters_only_outside_comments(load, words, encoding):
    commented = TEXT.replace("hz = 120", f'hz = 100 # "{words}"')
    assert load(commented.encode(encoding)).settings["vsync.hz"] == 100
    named = TEXT.replace("pico-led7708", words)
    assert load(named).name == words
    assert problems(load, named.encode(encoding)) == [
        "line 4 has text in a code page that cannot be told; save the file as UTF-8"
    ]


def test_hard_spaces_a_second_mark_and_dos_end_of_file(load):
    text = "\ufeff\ufeff" + TEXT.replace("hz = 120", "hz\u00a0=\u00a0100\u200b") + "\x1a"
    assert load(text).settings["vsync.hz"] == 100


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("hz = 59,94", "write decimals with a point"),
        ("hz = 120Hz", "give the number alone"),
        ("hz = 060", "leave out the leading zero"),
        ("hz: 120", "write key = value"),
        ("; hz = 120", "a comment starts with #"),
        ("on_loss = dark", 'put text in "quotes"'),
        ("on_loss = “dark”", "use straight quotes"),
        ("follow = True", "write true or false"),
        ('source = "generated"', "it is there twice"),
        ("[pins]", "it is there twice"),
        ('file = "C:\\Users\\me"', "write a path with /"),
    ],
)
def test_a_slip_is_shown_with_its_line_and_what_to_write(load, line, advice):
    number = TEXT.splitlines().index("hz = 120") + 1
    (problem,) = problems(load, TEXT.replace("hz = 120", line))
    assert problem.startswith(f"line {number} is not valid TOML: {line}: {advice}")


def test_slips_come_together(load):
    text = TEXT.replace('"rp2040"', "rp2040").replace("hz = 120", "hz = 59,94")
    assert len(problems(load, text.replace("sck = 2", "sck = GP2"))) == 3


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04\0\0", "is not text"),
        (codecs.BOM_UTF16_LE + b"a", "is damaged UTF-16"),
        (b"#" * 65537, "over the limit of 65536 bytes"),
        (b"a" + b".a" * 30_000 + b" = 1", "nested too deeply"),
        (b"a = " + b"[" * 30_000, "nested too deeply"),
        (b"a = " + b"9" * 30_000, "is not valid TOML"),
        (b"a = [1,\nb = 2\nc = 3\n", "line 2 is not valid TOML"),
        (b'a = """', "is not valid TOML"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_board_file(load, content, words):
    (problem,) = problems(load, content)
    assert words in problem


def test_a_protocol_is_found_beside_the_board_and_its_absence_hides_no_error(load, tmp_path):
    text = (paths.BOARDS / "pico-wh5097d.toml").read_text(encoding="utf-8")
    found = problems(load, text.replace('"rp2040"', '"rp2041"').replace("example-two", "my"))
    assert [problem.partition(":")[0] for problem in found] == ["drive.protocol", "mcu"]
    assert "there is no file" in found[0]
    shutil.copytree(paths.BOARDS / "protocols", tmp_path / "protocols")
    assert load(text.replace('"protocols/', '"protocols\\\\')).made_up


def test_finding_a_board(tmp_path):
    assert boards.find("Pico-iW7023.toml") == paths.BOARDS / "pico-iw7023.toml"
    for name, words in [
        ("pico-led7780", "did you mean pico-led7708"),
        (tmp_path, "is a folder"),
        ("x" * 5000, "there is no file"),
        ("a\0b", "there is no file"),
    ]:
        with pytest.raises(ToolError, match=words):
            boards.find(name)
