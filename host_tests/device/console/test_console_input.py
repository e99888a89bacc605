import pytest

from helpers.console_rig import MCUS, ask, levels, send, verdicts

UP, DOWN, RIGHT, LEFT = b"\x1b[A", b"\x1b[B", b"\x1b[C", b"\x1b[D"

# Each sets every level to 123, with one reply.
TYPED = [
    b"fill 123\r",
    b"fill 123\n",
    b"fill 123\r\n",
    b"\n\r\r\n  FiLL \t 123  \n\r",
    b"fill 123 # 0.2 % \xc2\xb5\r# fill 4\r",
    b"\x7ffill 129\x7f3\r",
    b"fill 1299\b\b3\r",
    b"fill 13" + LEFT + b"2" + RIGHT * 3 + b"\r",
    b"ill 12\x1b[Hf\x1b[F3\r",
    b"ill 12\x1bOHf\x1bOF3\r",
    b"ill 12\x1b[1~f\x1b[4~3\r",
    b"ill 12\x01" + LEFT + b"f\x053\r",
    b"fill 1923" + LEFT * 3 + b"\x1b[3~\r",
    b"\x1b[200~fill\x1b[1;5P 123\x1b[201~\r",
    b"off\xff\x15fill 123\r",
    b"x" * 300 + b"\x15fill 123\r",
    b"\x02fill 123\r",
    b"fill" + b" " * 249 + b"123\r",
]


def test_every_way_to_type_a_line(sim):
    for port in (sim.usb, sim.uart):
        for keys in TYPED:
            sim.command("fill 0")
            assert verdicts(send(sim, port, keys, 8)) == ["ok"], keys
            assert set(levels(sim)) == {123}, keys


def test_echo(sim):
    assert send(sim, sim.usb, b"onn\x7f") == b"onn\b \b"
    assert send(sim, sim.usb, b"\r\n") == b"\r\nok\r\n"
    assert sim.command("echo off") == ["ok off"]
    assert send(sim, sim.usb, b"on\r") == b"ok\r\n"
    assert send(sim, sim.uart, b"on\r") == b"on\r\nok\r\n"
    assert send(sim, sim.uart, b"Adx", 150) == b"Adx"  # held back until it was not "Ada"
    assert send(sim, sim.uart, b"\x03") == b"\r\x1b[K"
    assert not sim.at_repl


def test_history_keeps_eight_lines_and_outlives_the_editor(sim):
    for level in (*range(10), 9):
        sim.command(f"fill {level}")
    sim.run(3200)
    console = sim.load("backlight.hooks").on_event.__self__
    assert [session.editor for session in console.sessions] == [None, None]
    send(sim, sim.usb, UP * 20 + b"\r")
    assert levels(sim)[0] == 2
    send(sim, sim.usb, UP * 3 + DOWN + b"1\r")
    assert levels(sim)[0] == 91
    assert verdicts(send(sim, sim.usb, UP + DOWN * 2 + b"\r")) == []


def test_a_long_or_noisy_line_is_refused_whole(sim):
    for port in (sim.usb, sim.uart):
        for keys, code in (
            (b"fill" + b" " * 250 + b"123", "too_long"),
            (b"fill 1" + b" " * 1000 + b"\x7f" * 5, "too_long"),
            (b"fill 1\x000", "noise"),
            (b"fill 1\xb0", "noise"),
            (b"\xfefill 1", "noise"),
            (b"fill 1\x1b0", "noise"),
        ):
            assert verdicts(send(sim, port, keys + b"\rget 0\r")) == [code, "ok"], keys
            assert levels(sim)[0] == 0


def test_noise_from_plugging_in_is_forgotten(sim):
    send(sim, sim.uart, b"\xff\x00\x1b", 160)
    assert sim.command("on", sim.uart) == ["ok"]


def test_an_event_is_a_whole_line_and_what_was_typed_comes_back(sim):
    sim.command("fill 50%")
    send(sim, sim.usb, b"get 1" + LEFT)
    sim.panel.inject("open", 0, 2)
    sim.run(150)
    assert sim.usb.read() == b"\r\x1b[K! fault open zone=2 chip=0 channel=2\r\n\r\x1b[Kget 1\b"
    assert send(sim, sim.usb, b"\r") == b"\r\nok 32768\r\n"


@pytest.mark.parametrize("mcu", MCUS)
def test_a_pasted_block_runs_every_line_on_both_links_at_once(start, mcu):
    sim = start(mcu)
    sim.uart.write(b"".join(b"set %d %d\nget\n" % (8 + n % 8, n) for n in range(24)))
    usb = send(sim, sim.usb, b"".join(b"set %d %d\r\nget\r\n" % (n % 8, n) for n in range(24)), 300)
    assert verdicts(usb) == verdicts(sim.uart.read()) == ["ok"] * 48
    assert levels(sim) == list(range(16, 24)) * 2
    assert ask(sim, "timing json")["skipped"] == 0


@pytest.mark.parametrize(("mcu", "link"), [("rp2040", "uart"), ("esp32", "usb")])
def test_input_that_overflows_is_reported_and_never_spliced_into_a_command(start, mcu, link):
    sim = start(mcu, {"port": "spi"})
    port, seen = getattr(sim, link), set()
    controller = sim.load("backlight").running()
    controller.fill = seen.add
    controller.timing = lambda: sim.stall(200) or {}
    output = send(sim, port, b"fill 54321\rtiming\r" + b"fill 54321\r" * 250, 150)
    assert b"! overrun" in output
    assert seen == {54321} and set(verdicts(output)) == {"ok"}


def test_uart_input_lost_in_a_flash_write_is_reported(sim):
    output = send(sim, sim.uart, b"save\r" + b"fill 54321\r" * 100, 150)
    assert b"! overrun" in output and verdicts(output) == ["ok"]
    assert sim.command("get 0", sim.uart) == ["ok 0"]


@pytest.mark.parametrize("mcu", ["rp2040", "esp32s3"])
def test_a_pc_that_stops_reading_stops_nothing_else(start, mcu):
    sim = start(mcu, {"port": "spi"})
    sim.usb.reading = False
    send(sim, sim.usb, b"help\r" * 5 + b"fill 50%\r", 1100)
    assert sim.panel.codes()[0] == 0x800
    sim.panel.inject("open", 0, 1)
    sim.run(100)
    assert b"! fault open zone=1" in sim.uart.read()
    assert ask(sim, "timing json", sim.uart)["skipped"] == 0

    sim.usb.reading = True
    sim.run_until(lambda: sim.events[-1].startswith("! dropped "), 4000, step_us=20_000)
    assert sim.command("get 0") == ["ok 32768"]


def test_ctrl_c_that_lands_in_a_callback_reaches_the_repl(sim):
    def interrupted(_fault):
        raise KeyboardInterrupt

    sim.command("fill 50%")
    sim.run(3200)  # until the console sleeps with no time limit
    sim.load("backlight").running().on_fault = interrupted
    sim.bench.video.stop()
    sim.run_until(lambda: sim.at_repl, 300)


def test_no_event_is_printed_into_a_programs_raw_repl(sim):
    sim.command("fill 50%")
    send(sim, sim.usb, b"\r\x03", 2)
    send(sim, sim.usb, b"\r\x01", 50)
    assert sim.at_repl
    sim.panel.inject("open", 0, 1)
    sim.run(150)
    assert sim.usb.read() == b""
    assert b"! fault open" in sim.uart.read()


@pytest.mark.parametrize("ambient", ["off", "on"])
def test_what_follows_ctrl_c_on_an_esp32_is_left_for_the_repl(start, ambient):
    sim = start("esp32", {"stream.ambient": ambient})
    send(sim, sim.usb, b"\r\x03\r\x01", 50)
    assert sim.at_repl and sim.load("sys").stdin.buffer.read(2) == b"\r\x01"
