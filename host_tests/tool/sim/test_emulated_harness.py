"""The emulator itself, and the tools that need it, with a stand-in firmware and panel."""

import itertools
import subprocess
import sys
import time
import types

import pytest
import serial

from backlightctl import paths, stored_plan
from backlightctl.errors import ToolError
from backlightctl.flash import uf2
from backlightctl.flash.deploy import deploy
from backlightctl.flash.image import image
from backlightctl.sim.emulator import Emulator, EmulatorError, ReplError

BOARD = {
    "mcu": "rp2040",
    "chip": "loopback",
    "pins": {"sck": 2, "mosi": 3, "miso": 4, "cs": [8], "vsync": 6},
    "vsync": {"source": "generated"},
}

MAIN = r"""
import backlight, sys
print("! ready")
while True:
    line = sys.stdin.readline().strip()
    print(line)
    print("! heard", line)
    print(backlight.twice(21))
    print("ok" if line == "twice" else "err unknown")
"""

PACKAGE = """
import micropython
@micropython.viper
def twice(n: int) -> int:
    return n + n
"""

IMPORTS = """
import array, machine, rp2, sys, time, uctypes
from machine import Pin, PWM, SPI, UART
"""

# 100 us after each rising edge of VSYNC, a pulse of 3 clocks on SCK.
DELAY_PROGRAM = """
@rp2.asm_pio(set_init=rp2.PIO.OUT_LOW)
def delay():
    pull()
    wrap_target()
    mov(y, osr)
    wait(0, gpio, 6)
    wait(1, gpio, 6)
    label("count")
    jmp(y_dec, "count")[19]
    set(pins, 1)[2]
    set(pins, 0)
Pin(6, Pin.IN)
sm = rp2.StateMachine(1, delay, set_base=Pin(2))
sm.put(624)
sm.active(1)
"""
# The synchroniser's 2 clocks, the WAIT, and 625 turns of 20 clocks.
DELAY_NS = (2 + 1 + 625 * 20) * 8


class Loopback:
    """A panel that answers on MISO with the inverse of MOSI."""

    def __init__(self, clock, nets, board):
        nets["miso"].drive(1)
        nets["mosi"].watch(lambda level: nets["miso"].drive(1 - level))


@pytest.fixture(scope="module", autouse=True)
def stand_ins(tmp_path_factory):
    root = tmp_path_factory.mktemp("device")
    (root / "backlight").mkdir()
    (root / "backlight/__init__.py").write_text(PACKAGE)
    (root / "backlight/archive.py").write_text("")
    (root / "boot.py").write_text("")
    (root / "main.py").write_text(MAIN)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paths, "LIB", root)
        patch.setattr(paths, "FIRMWARE", root)
        patch.setattr(stored_plan, "files", lambda board_json: {})
        model = types.SimpleNamespace(Model=Loopback)
        patch.setitem(sys.modules, "backlightctl.sim.models.loopback", model)
        yield


def booted(**options):
    pico = Emulator(BOARD, **options)
    pico.boot()
    return pico


@pytest.fixture
def pico():
    pico = booted()
    pico.repl(IMPORTS)
    return pico


def record(pico, name):
    edges = []
    pico.bench.nets[name].watch(lambda level: edges.append((pico.clock.now, level)))
    return edges


def times(edges, level):
    return [when for when, each in edges if each == level]


def gaps(moments):
    return [later - earlier for earlier, later in itertools.pairwise(moments)]


def sample_mosi(pico):
    bits = []
    nets = pico.bench.nets
    nets["sck"].watch(lambda level: level and bits.append(nets["mosi"].level))
    return bits


def bits_of(data):
    return [int(bit) for byte in data for bit in f"{byte:08b}"]


def start(pico, code):
    """Start `code` and return once it has printed `go`."""
    pico.usb.write(b"\x01" + code.encode() + b"\x04")
    pico.run_until(lambda: b"go\r\n" in pico.usb.received)
    pico.usb.read()


def test_console_repl_and_soft_reset():
    pico = booted()
    assert pico.command("twice") == ["42", "ok"]
    assert pico.command("thrice") == ["42", "err unknown"]
    assert pico.events == ["! ready", "! heard twice", "! heard thrice"]
    assert pico.repl("kept = backlight.twice(4); print(kept)") == "8\n"
    assert pico.repl("print(kept)") == "8\n"
    pico.soft_reset()
    assert pico.command("twice") == ["42", "ok"]
    with pytest.raises(ReplError, match="NameError"):
        pico.repl("kept")


def test_runs_repeat_exactly():
    first, second = booted(), booted()
    assert (first.clock.now, first.busy_ns) == (second.clock.now, second.busy_ns)


def test_boot_reports_a_crash_and_waits_have_an_end():
    pico = Emulator(BOARD, files={"main.py": b"1 / 0"})
    with pytest.raises(EmulatorError, match="ZeroDivisionError"):
        pico.boot()
    with pytest.raises(TimeoutError):
        pico.run_until(lambda: False, 5)
    with pytest.raises(EmulatorError, match="133000000 Hz"):
        pico.repl("import machine; machine.freq(133_000_000)")


def test_busy_time_leaves_out_sleep(pico):
    before = pico.busy_ns
    with pico.profile() as samples:
        pico.run(100)
    assert pico.busy_ns - before < 1e6
    assert samples[None] > 0.99 * samples.total()
    start(pico, "print('go')\nwhile True: pass")
    before = pico.busy_ns
    pico.run(2)
    assert pico.busy_ns - before == pytest.approx(2e6, abs=200)


def test_pio_delay_is_exact_asleep_and_busy(pico):
    pico.repl(DELAY_PROGRAM)
    assert pico.resources() == ([1], [])
    edges = record(pico, "sck")
    pico.bench.video.start(1000)
    pico.run(3.5)
    start(pico, "print('go')\nwhile True: pass")
    pico.run(3)
    rising = times(edges, 1)
    assert len(rising) >= 6
    for vsync, rise, fall in zip(pico.bench.vsync_ns, rising, times(edges, 0), strict=False):
        assert DELAY_NS <= rise - vsync < DELAY_NS + 8
        assert fall - rise == 3 * 8


def test_a_skipped_pio_loop_stops_at_the_right_count(pico):
    edges = record(pico, "sck")
    left = pico.repl("""
@rp2.asm_pio(sideset_init=rp2.PIO.OUT_LOW)
def count():
    mov(y, invert(null))
    label("count")
    jmp(y_dec, "count").side(1)[7]
sm = rp2.StateMachine(0, count, sideset_base=Pin(2))
sm.active(1)
time.sleep_ms(3)
sm.exec("in_(y, 32).side(0)")
sm.active(0)
sm.exec("push()")
print(0xFFFFFFFF - sm.get())
""")
    turns = (times(edges, 0)[0] - times(edges, 1)[0]) // (8 * 8) + 1
    assert int(left) == turns > 40_000


def test_pio_divider_and_joined_fifo(pico):
    edges = record(pico, "sck")
    depth = pico.repl("""
@rp2.asm_pio(out_init=rp2.PIO.OUT_LOW, autopull=True, pull_thresh=2, fifo_join=rp2.PIO.JOIN_TX)
def shift():
    out(pins, 1)
sm = rp2.StateMachine(4, shift, freq=50_000_000, out_base=Pin(2))
for _ in range(8):
    sm.put(0x80000000)
print(sm.tx_fifo())
sm.active(1)
""")
    assert depth == "8\n"
    assert gaps(times(edges, 1)) == [40] * 7
    assert set(gaps([when for when, _ in edges])) == {16, 24}  # 2.5 clocks on average


def test_dma_control_blocks_feed_and_drain_pio(pico):
    bits, edges = sample_mosi(pico), record(pico, "sck")
    answer = pico.repl("""
@rp2.asm_pio(out_init=rp2.PIO.OUT_LOW, sideset_init=rp2.PIO.OUT_LOW, autopull=True, autopush=True)
def spi():
    out(pins, 1).side(0)[1]
    in_(pins, 1).side(1)[1]
sm = rp2.StateMachine(0, spi, out_base=Pin(3), in_base=Pin(4, Pin.IN), sideset_base=Pin(2))
sm.active(1)
loader, worker = rp2.DMA(), rp2.DMA()
words, back = array.array("I", [0x12345678, 0x9ABCDEF0, 0x0F1E2D3C]), array.array("I", [0] * 3)
send = worker.pack_ctrl(inc_write=False, treq_sel=0, chain_to=loader.channel)
take = worker.pack_ctrl(inc_read=False, treq_sel=4, chain_to=loader.channel)
at = uctypes.addressof
blocks = array.array("I", [
    at(words), 0x50200010, 1, send,  at(words) + 4, 0x50200010, 2, send,
    0x50200020, at(back), 3, take,  0, 0, 0, 0])
ring = loader.pack_ctrl(ring_sel=True, ring_size=4)
loader.config(read=blocks, write=0x50000000 + 0x40 * worker.channel, count=4, ctrl=ring)
loader.active(1)
time.sleep_ms(1)
print([word ^ 0xFFFFFFFF for word in back] == list(words))
""")
    assert answer == "True\n"
    assert bits == bits_of(bytes.fromhex("123456789ABCDEF00F1E2D3C"))
    assert set(gaps(times(edges, 1))) == {32}
    assert pico.resources() == ([0], [])
    pico.repl("worker.config(read=0x50200020, write=back, count=1, ctrl=take, trigger=True)")
    assert pico.resources() == ([0], [1])
    pico.soft_reset()
    assert pico.resources() == ([], [])


def test_a_pwm_pin_reaches_its_own_interrupt_and_pio(pico):
    pico.repl(DELAY_PROGRAM)
    vsync, sck = record(pico, "vsync"), record(pico, "sck")
    pico.repl("""
seen = [0]
def count(pin):
    seen[0] += pin()
Pin(6).irq(count, Pin.IRQ_RISING, hard=True)
pwm = PWM(Pin(6), freq=1000, duty_u16=16384)
""")
    pico.run(10)
    counted = int(pico.repl("pwm.duty_u16(0); time.sleep_ms(2); print(seen[0])"))
    rising, falling = times(vsync, 1), times(vsync, 0)
    assert counted == len(rising) >= 10
    assert set(gaps(rising[1:])) <= {999_992, 1_000_000}  # the divider has a fraction
    assert falling[-1] - rising[-1] == pytest.approx(250_000, abs=16)
    assert all(0 <= b - a - DELAY_NS < 8 for a, b in zip(rising, times(sck, 1), strict=True))


def test_a_pin_reads_its_own_output_and_the_pulls(pico):
    assert pico.repl("print(Pin(6, Pin.OUT, value=1)(), Pin(6, Pin.IN)())") == "1 0\n"
    assert pico.repl("print(Pin(7, Pin.IN, Pin.PULL_UP)(), Pin(7, Pin.IN)())") == "1 0\n"
    assert pico.repl("print(Pin(8, Pin.IN, Pin.PULL_DOWN)())") == "1\n"  # pulled up on the board


def test_fast_pwm_is_described_not_toggled(pico):
    net = pico.bench.nets["sck"]
    pico.repl("pwm = PWM(Pin(2), freq=5_000_000, duty_u16=13107)")
    edges = record(pico, "sck")
    pico.run(5)
    assert (net.hz, net.duty, edges) == (5e6, 0.2, [])
    pico.repl("Pin(2, Pin.OUT, value=1)")
    assert (net.hz, net.level) == (0, 1)


@pytest.mark.parametrize(("size", "phase"), [(3, 0), (64, 0), (64, 1)])
def test_hardware_spi_moves_the_nets_in_real_time(pico, size, phase):
    pico.repl(f"spi = SPI(0, 4_000_000, polarity={phase}, phase={phase}, sck=2, mosi=3, miso=4)")
    bits, edges = sample_mosi(pico), record(pico, "sck")
    data = bytes(range(100, 100 + size))
    answer = pico.repl(f"b = bytearray({data}); spi.write_readinto(b, b); print(b.hex())")
    assert bits == bits_of(data)
    assert bytes.fromhex(answer) == bytes(255 - byte for byte in data)
    assert set(gaps(times(edges, 1))) == ({250} if phase else {250, 625})


def test_a_flash_write_holds_interrupts_but_not_pio(pico):
    pico.repl(DELAY_PROGRAM)
    edges = record(pico, "sck")
    pico.bench.video.start(1000)
    took_us, handled = pico.repl("""
seen = [0]
def count(pin):
    seen[0] += 1
Pin(6).irq(count, Pin.IRQ_RISING, hard=True)
flash, sector = rp2.Flash(), bytes(4096)
began = time.ticks_us()
flash.writeblocks(300, sector)
print(time.ticks_diff(time.ticks_us(), began), seen[0])
""").split()
    assert 45_000 + 16 * 400 < int(took_us) < 56_000
    assert int(handled) <= 4
    assert len(edges) > 100 and set(gaps(times(edges, 1))) == {1_000_000}


@pytest.mark.parametrize("baud", [115_200, 3_000_000])
def test_uart_bytes_take_their_time(pico, baud):
    pico.repl(f"uart = UART(0, {baud}, tx=0, rx=1, rxbuf=512, txbuf=512)")
    data, began = bytes(range(250)), pico.clock.now
    pico.uart.write(data)
    pico.run_until(lambda: not pico.uart.unsent)
    assert pico.uart.delivered_ns - began == pytest.approx(250 * 10e9 / baud, rel=0.001)
    pico.repl("uart.write(uart.read()); uart.flush()")
    pico.run(1)
    assert (pico.uart.read(), pico.uart.lost) == (data, 0)


def test_uart_time_out_and_overrun(pico):
    pico.repl("""
uart, flag = UART(1, 100_000, tx=20, rx=21), Pin(2, Pin.OUT)
uart.irq(lambda _: flag.on(), UART.IRQ_RXIDLE, hard=True)
""")
    edges = record(pico, "sck")
    pico.uart.write(b"abc")
    pico.run(1)
    assert 320_000 < edges[0][0] - pico.uart.delivered_ns < 370_000  # 32 bits, and the handler
    start(pico, "uart.read(); print('go'); time.sleep_ms(1); rp2.Flash().ioctl(6, 300)")
    pico.run(2)
    pico.uart.write(bytes(range(50)))
    pico.run(50)
    assert pico.uart.lost == 50 - 32
    assert pico.repl("print(list(uart.read()))") == f"{list(range(32))}\n"


def test_usb_has_flow_control_both_ways(pico):
    start(pico, "print('go'); time.sleep_ms(20); sys.stdout.write(sys.stdin.read(2000))")
    data = b"0123456789" * 200
    pico.usb.reading = False
    pico.usb.write(data)
    pico.run(10)
    assert 500 < pico.usb.unsent < 1500  # the board's buffers are full
    pico.run(100)
    assert (pico.usb.unsent, pico.usb.read()) == (0, b"")
    began = pico.clock.now
    pico.usb.reading = True
    pico.run_until(lambda: data in pico.usb.received)
    assert pico.usb.received_ns - began > 2000 / 1.216e6 * 1e9  # 19 packets a frame at most


def test_the_watchdog_resets_the_chip_and_frees_its_pins(pico):
    pico.repl(DELAY_PROGRAM + "Pin(3, Pin.OUT, value=1); machine.WDT(timeout=50)")
    pico.boot()
    assert (pico.chip.resets, pico.resources(), pico.bench.nets["mosi"].level) == (1, ([], []), 0)
    assert (
        pico.repl("import machine; print(machine.reset_cause() == machine.WDT_RESET)") == "True\n"
    )
    pico.run(100)
    assert pico.chip.resets == 1


def test_an_image_boots_over_an_old_file_system(tmp_path):
    old = booted(files={"settings.json": b"{}"})
    old.repl("for n in range(20): open('lib/backlight/old.py', 'w').close()")
    path = image(BOARD, tmp_path / "new.uf2")
    new = Emulator(BOARD, uf2=path)
    flash = new.chip.mcu.flash
    flash[:] = old.chip.mcu.flash
    for block in uf2.decode(path.read_bytes(), "new.uf2").blocks:
        flash[block.address - uf2.FLASH_START :][:256] = block.data
    new.boot()
    assert new.command("twice") == ["42", "ok"]
    assert new.repl("import os; print(os.listdir(), os.listdir('lib/backlight'))") == (
        "['board.json', 'boot.py', 'lib', 'main.py'] "
        "['__init__.mpy', 'archive.mpy', 'modules.bin']\n"
    )


def test_deploy_through_mpremote_replaces_the_package_and_keeps_the_rest():
    kept = {"settings.json": b'{"a":1}', "lib/mine.py": b"x = 1"}
    stale = {
        "lib/backlight/__init__.py": b"twice = lambda n: 0",
        "lib/backlight/old/gone.mpy": b"",
        "backlight.new/left.py": b"",
        "board.json": b"{}",
    }
    pico = booted(files=kept | stale)
    assert pico.command("twice") == ["0", "ok"]
    with pico.serve() as port:
        deploy(BOARD, port)
    pico.run_until(lambda: pico.events.count("! ready") == 2)
    assert pico.chip.resets == 1
    assert pico.command("twice") == ["42", "ok"]
    listing = pico.repl("""
import json, os
print(*os.listdir(), *os.listdir("lib"), *os.listdir("lib/backlight"))
print(open("settings.json").read(), json.load(open("board.json"))["chip"])
""")
    assert listing.splitlines() == [
        "board.json boot.py lib main.py settings.json backlight mine.py "
        "__init__.mpy archive.mpy modules.bin",
        '{"a":1} loopback',
    ]


def test_deploy_refuses_another_mcu_and_restarts_the_board():
    pico = booted()
    with pico.serve() as port, pytest.raises(ToolError, match="with RP2040.*has an esp32"):
        deploy(BOARD | {"mcu": "esp32"}, port)
    pico.run_until(lambda: pico.events.count("! ready") == 2)
    assert pico.command("twice") == ["42", "ok"]


def test_a_served_port_can_vanish_while_the_board_is_off_the_bus():
    pico = booted()
    with pico.serve(unplugs=True) as port:
        with serial.Serial(port, timeout=60) as link, pytest.raises(serial.SerialException):
            link.write(b"\x03")
            link.read_until(b">>> ")
            link.write(b"import machine; machine.reset()\r")
            link.read_until(b"never")
        while pico.events.count("! ready") < 2:
            time.sleep(0.01)
        with serial.Serial(port, timeout=60) as link:
            link.write(b"twice\r")
            assert link.read_until(b"ok\r\n").endswith(b"42\r\nok\r\n")


def test_pyserial_and_mpremote_take_turns_on_the_served_port():
    pico = booted()
    with pico.serve() as port:
        with serial.Serial(port, timeout=60) as link:
            link.write(b"twice\r")
            assert link.read_until(b"ok\r\n").endswith(b"42\r\nok\r\n")
        command = [sys.executable, "-m", "mpremote", "connect", port, "eval", "6 * 7"]
        assert subprocess.check_output(command, timeout=120).strip() == b"42"
