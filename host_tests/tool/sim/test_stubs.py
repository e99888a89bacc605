"""Small programs that show what the stub modules do, and what they refuse."""

import sys
import textwrap
import threading
from contextlib import ExitStack
from itertools import pairwise

import pytest

from backlightctl.sim.simulator import PowerCut, Reset, Simulator, SimulatorError

# The programs keep to GPIOs 10 to 23, which no chip is wired to. VSYNC is GPIO 6, at 1 kHz.
BOARD = {
    "chip": "iw7023",
    "count": 1,
    "pins": {"sck": 2, "mosi": 3, "miso": 4, "cs": [8], "en": 5, "vsync": 6},
    "vsync": {"source": "external", "hz": 1000},
}
IMPORTS = """
import machine, micropython, os, select, sys, time
from array import array
from machine import PWM, SPI, UART, Pin, SoftSPI, Timer, mem32
from uctypes import addressof
if sys.platform == "rp2":
    from rp2 import DMA, PIO, StateMachine, asm_pio
log = []
"""
CHAINED = "d = DMA(); d.config(count=%d, ctrl=d.pack_ctrl(treq_sel=4, chain_to=1), trigger=True)"
CONSOLE = """
uart = UART(1, 115200)
streams = {sys.stdin.buffer: b"", uart: b""}
poller = select.poll()
for stream in streams:
    poller.register(stream, select.POLLIN)
try:
    while True:
        for stream, _ in poller.ipoll():
            byte = stream.read(1)
            if byte != b"\\r":
                stream.write(byte)
                streams[stream] += byte
                continue
            line, streams[stream] = streams[stream].decode(), b""
            stream.write("\\r\\n! heard\\r\\n%s\\r\\nok\\r\\n> " % (eval(line),))
finally:
    Pin(10, Pin.OUT, value=1)
"""


@pytest.fixture
def start():
    with ExitStack() as stack:

        def start(source="", mcu="rp2040", main=None, files=None, **options):
            files = {"boot.py": IMPORTS.encode(), "main.py": (main or "").encode(), **(files or {})}
            sim = Simulator({**BOARD, "mcu": mcu}, files=files, **options)
            stack.enter_context(sim)
            if main:
                sim.boot()
            else:
                sim.execute(IMPORTS)
                run(sim, source)
            return sim

        yield start


def run(sim, source):
    return sim.execute(textwrap.dedent(source))


def value(sim, expression):
    return sim.execute(f"_ = {expression}")["_"]


def edges(sim, gpio):
    seen = []
    sim.bench.gpio[gpio].watch(lambda level: seen.append((sim.clock.now, level)))
    return seen


def sampled(sim, clock_gpio, data_gpio, on=1):
    bits = []
    data = sim.bench.gpio[data_gpio]
    sim.bench.gpio[clock_gpio].watch(lambda level: level == on and bits.append(str(data.level)))
    return bits


def gaps(seen, level=1):
    return {b - a for a, b in pairwise(time for time, each in seen if each == level)}


@pytest.mark.parametrize(
    ("mcu", "source", "error", "message"),
    [
        ("rp2040", "import typing", ImportError, "typing"),
        ("rp2040", "import dataclasses", ImportError, "dataclasses"),
        ("rp2040", "from time import monotonic", ImportError, "monotonic"),
        ("rp2040", "FileNotFoundError", NameError, "FileNotFoundError"),
        ("esp32", "import rp2", ImportError, "rp2"),
        ("rp2040", "Pin(30)", ValueError, "invalid pin"),
        ("esp32", "Pin(24)", ValueError, "invalid pin"),
        ("esp32s3", "Pin(23)", ValueError, "invalid pin"),
        ("esp32", "Pin(34, Pin.OUT)", ValueError, "only be input"),
        ("esp32", "Pin(6).irq(print, hard=True)", TypeError, "hard"),
        ("esp32", "Timer(0, period=1, hard=True)", ValueError, "hard Timers"),
        ("esp32", "Timer(4)", ValueError, "doesn't exist"),
        ("rp2040", "Timer(0)", ValueError, "doesn't exist"),
        ("rp2350", "machine.WDT(timeout=9000)", ValueError, "exceeds 8388"),
        ("esp32", "Pin(7, Pin.OUT)", SimulatorError, "flash or the REPL"),
        ("esp32s3", "Pin(19, Pin.IN)", SimulatorError, "flash or the REPL"),
        ("rp2040", "SPI(0, sck=Pin(10))", ValueError, "bad SCK"),
        ("rp2040", "SPI(1, mosi=Pin(12))", ValueError, "bad MOSI"),
        ("esp32", "SPI(1, sck=Pin(35))", OSError, "invalid configuration"),
        ("esp32", "s = SPI(1); s.deinit(); s.write(b'a')", OSError, "deinitialized"),
        ("rp2040", "SoftSPI(sck=Pin(10), mosi=Pin(11))", ValueError, "all of"),
        ("rp2040", "UART(0, tx=Pin(14))", ValueError, "bad TX"),
        ("rp2040", "PWM(Pin(10), freq=7)", ValueError, "too small"),
        ("rp2040", "PWM(Pin(10), freq=59.94)", TypeError, "float"),
        ("esp32", "PWM(Pin(10), freq=41_000_000)", ValueError, "40MHz"),
        ("esp32s3", "[PWM(Pin(n), freq=n * 99) for n in range(10, 15)]", RuntimeError, "timers"),
        ("rp2040", "machine.WDT(timeout=9000)", ValueError, "8388"),
        ("rp2040", "machine.freq(125_001_000)", ValueError, "cannot change"),
        ("rp2040", "time.sleep_us(1.5)", TypeError, "float"),
        ("rp2040", "time.ticks_add(0, 1 << 29)", OverflowError, "overflow"),
        ("rp2040", "[micropython.schedule(id, n) for n in range(9)]", RuntimeError, "queue full"),
        ("rp2040", "[DMA() for n in range(13)]", OSError, "16"),
        ("rp2040", "d = DMA(); d.close(); d.count", ValueError, "closed"),
        ("rp2040", "DMA().pack_ctrl(size=4)", ValueError, "bad field"),
        ("rp2040", "asm_pio()(lambda: nop()[32])", Exception, "delay"),
        ("rp2040", "asm_pio()(lambda: jmp('away'))", Exception, "unknown label"),
        ("rp2040", "N = 1; asm_pio()(lambda: set(x, N))", NameError, "N"),
        ("rp2040", "mem32[0x40060000]", SimulatorError, "nothing is simulated"),
        ("rp2040", "b = bytearray(8); mem32[addressof(b) + 8]", SimulatorError, "no buffer"),
        ("rp2040", "b = bytearray(8); mem32[addressof(b) + 2]", SimulatorError, "unaligned"),
        ("rp2040", "a = addressof(bytearray(8)); mem32[a]", SimulatorError, "keeps alive"),
        ("rp2350", "[DMA() for n in range(17)]", OSError, "16"),
        ("rp2040", "StateMachine(8)", ValueError, "invalid"),
        ("rp2350", "StateMachine(11); StateMachine(12)", ValueError, "invalid"),
        ("rp2350", CHAINED % 1 + "; d.active(0)", SimulatorError, "E5"),
        ("rp2350", CHAINED % 0, SimulatorError, "E8"),
        ("rp2350", "DMA().ctrl = 0x1F8039", SimulatorError, "use pack_ctrl"),  # an RP2040's
        ("esp32", "Timer(-1)", ValueError, "doesn't exist"),
        ("esp32", "SPI(0)", ValueError, "doesn't exist"),
        ("esp32", "SPI(1, 40_000_000, sck=Pin(18))", SimulatorError, "26.7 MHz"),
        ("esp32", "PWM(Pin(10), freq=120, duty_ns=20_000)", RuntimeError, "inactive"),
        ("esp32s3", "p = PWM(Pin(10)); p.deinit(); p.duty_u16(1)", RuntimeError, "inactive"),
        ("rp2040", "import hashlib; hashlib.sha256().hexdigest()", AttributeError, "hexdigest"),
        (
            "esp32",
            "import hashlib; h = hashlib.sha256(); h.digest(); h.digest()",
            ValueError,
            "final",
        ),
        (
            "rp2040",
            "@micropython.asm_thumb\ndef f(r0): mov(r0, 1)\nf(1)",
            SimulatorError,
            "machine code",
        ),
        ("rp2040", "sys.implementation._mpy", AttributeError, "_mpy"),
        ("esp32", "machine.USBDevice", AttributeError, "USBDevice"),
        ("rp2040", "from math import gcd", ImportError, "gcd"),
        ("rp2040", "import json; json.dumps({}, sort_keys=True)", TypeError, "sort_keys"),
        ("rp2040", "import json; json.loads('{')", ValueError, "syntax error in JSON"),
        ("rp2040", "import struct; struct.pack_into('I', bytearray(3), 0, 1)", ValueError, "4"),
        ("rp2040", "array('B').index", AttributeError, "index"),
        ("rp2040", "1 in array('B')", NotImplementedError, "searched"),
        ("rp2040", "sys.stdin.write('a')", OSError, "1"),
        ("rp2040", "open('none')", OSError, "2"),
        ("rp2040", "sys.stdin.buffer.read(1)", SimulatorError, "blocked"),
    ],
)
def test_refusals(start, mcu, source, error, message):
    with pytest.raises(error, match=message):
        start(source, mcu)


def test_boards_share_nothing_and_leave_nothing(start):
    files = {
        "lib/kit/__init__.py": b"from . import part",
        "lib/kit/part.py": b"items: NoSuchType = []",
    }
    threads = threading.active_count()
    one, other = start(files=files), start(files=files, main=CONSOLE)
    one.load("kit").part.items.append(1)
    assert other.load("kit.part").items == []
    assert not {"kit", "machine", "micropython"} & set(sys.modules)
    other.close()
    assert threading.active_count() == threads


def test_viper_pointers_truncate_and_words_load_signed(start):
    sim = start("""
        @micropython.viper
        def fill(raw: ptr8, other: object) -> int:
            halves = ptr16(other)
            raw[0] = 0x1FF
            raw[1] -= 1
            halves[0] = 0x12345
            ptr32(other)[1] = 0x1FFFFFFFE
            return ptr32(other)[1]
        raw, words = bytearray(2), array("L", [0, 0])
    """)
    assert value(sim, "fill(raw, words), raw, list(words)") == (
        -2,
        b"\xff\xff",
        [0x2345, 0xFFFFFFFE],
    )


def test_arrays_keep_the_low_bits(start):
    sim = start("a = array('H', [70000, 1]); a[1] = -1; a.append(65537); b = array('b', [200])")
    assert value(sim, "list(a), b[0], len(bytes(array('L', [0])))") == ([4464, 65535, 1], -56, 4)


def test_a_forgotten_module_loads_again(start):
    sim = start(
        """
        __import__("kit.part")
        old = sys.modules.pop("kit.part")
        delattr(sys.modules["kit"], "part")
        from kit import part
        """,
        files={"lib/kit/__init__.py": b"", "lib/kit/part.py": b"N = 7\nget = lambda: N"},
    )
    assert value(sim, "part is not old, old.get(), part.get()") == (True, 7, 7)


def test_what_a_saved_file_needs(start):
    sim = start("""
        import binascii, io, json, struct
        with open("new", "w") as file:
            json.dump({"name": "µ"}, file)
        os.rename("new", "saved")
        size, back = os.stat("saved")[6], json.load(open("saved"))
        os.remove("saved")
        packed, text = bytearray(6), io.StringIO()
        struct.pack_into(">L", packed, 1, binascii.crc32(b"123456789"))
        try:
            os.stat("saved")
        except OSError as error:
            sys.print_exception(error, text)
    """)
    assert value(sim, "size, back, packed.hex()") == (14, {"name": "µ"}, "00cbf4392600")
    assert value(sim, "text.getvalue()").endswith("OSError: 2\n")


def test_ticks_wrap_and_busy_loops_end(start):
    sim = start(ticks_start_us=2**30 - 50)
    names = run(
        sim,
        """
        began = time.ticks_us()
        while time.ticks_diff(time.ticks_us(), began) < 100:
            pass
        """,
    )
    assert names["began"] > value(sim, "time.ticks_us()")
    assert 100_000 <= sim.clock.now < 105_000


def test_callbacks_wait_for_sleep_ms_and_never_nest(start):
    sim = start("""
        def slow(n):
            log.append(n)
            time.sleep_ms(1)
            log.append(-n)
        micropython.schedule(slow, 1)
        micropython.schedule(slow, 2)
        time.sleep_us(500)
        log.append(0)
        time.sleep_ms(5)
    """)
    assert value(sim, "log") == [0, 1, -1, 2, -2]


@pytest.mark.parametrize(
    ("mcu", "us", "expected"),
    [("rp2040", 1000, []), ("rp2040", 1001, [1]), ("esp32", 150, []), ("esp32", 160, [1])],
)
def test_a_long_sleep_us_lets_callbacks_in(start, mcu, us, expected):
    sim = start(f"micropython.schedule(log.append, 1); time.sleep_us({us})", mcu)
    assert value(sim, "log") == expected


def test_native_code_keeps_callbacks_out(start):
    sim = start("""
        @micropython.native
        def native():
            micropython.schedule(log.append, "callback")
            time.ticks_us()
            log.append("native")
        native()
        time.ticks_us()
    """)
    assert value(sim, "log") == ["native", "callback"]


@pytest.mark.parametrize(
    ("hard", "interrupts", "during", "after"),
    [(True, True, 12, 12), (False, True, 0, 8), (True, False, 0, 1), (False, False, 0, 1)],
)
def test_handlers_during_a_stall(start, hard, interrupts, during, after):
    sim = start(f"Pin(6, Pin.IN).irq(log.append, Pin.IRQ_RISING, hard={hard})")
    sim.stall(12.5, interrupts)
    assert len(value(sim, "log")) == during
    sim.run(0.2)
    assert len(value(sim, "log")) == after


def test_disable_irq_defers_a_hard_handler(start):
    sim = start("""
        Pin(6).irq(lambda pin: log.append("irq"), Pin.IRQ_RISING, hard=True)
        state = machine.disable_irq()
        time.sleep_us(2500)
        log.append("end")
        machine.enable_irq(state)
    """)
    assert value(sim, "log") == ["end", "irq"]


@pytest.mark.parametrize(("hard", "errors"), [(True, 1), (False, 3)])
def test_an_exception_disables_only_a_hard_handler(start, hard, errors):
    sim = start(f"Pin(6).irq(lambda pin: 1 // 0, Pin.IRQ_RISING, hard={hard})")
    sim.run(3.5)
    assert [type(error) for error in sim.errors] == [ZeroDivisionError] * errors
    assert sim.resources()["irq_handlers"] == (not hard)
    assert b"ZeroDivisionError" in sim.usb.read()


@pytest.mark.parametrize(("mcu", "ran"), [("rp2350", [1, 2]), ("esp32", [1])])
def test_an_idle_esp32_runs_one_callback_for_each_interrupt(start, mcu, ran):
    sim = start(mcu=mcu)
    sim.run(10.5 - sim.clock.now / 1e6 % 10)  # just after the RTOS's tick
    first, second = (-1, -1) if mcu == "rp2350" else (0, 1)
    run(
        sim,
        f"""
        Timer({first}, mode=0, period=1, callback=lambda t: micropython.schedule(log.append, 1))
        Timer({second}, mode=0, period=3, callback=lambda t: log.append(2))
        """,
    )
    log = value(sim, "log")
    sim.run(8)
    assert log == ran
    sim.run(2)
    assert log == [1, 2]


@pytest.mark.parametrize(("restarted", "left"), [(1, {0, 1}), (2, {2, 3}), (3, {0, 1, 3})])
def test_restarting_an_esp32_timer_256_times_resets_a_group(start, restarted, left):
    sim = start(
        f"""
        for number in [0, 1, 2, 3] + [{restarted}] * 256:
            Timer(number, period=20, callback=lambda timer, number=number: log.append(number))
        """,
        "esp32",
    )
    sim.run(30)
    assert set(value(sim, "log")) == left


def test_timers(start):
    sim = start("""
        every = Timer(freq=400, callback=lambda t: log.append(time.ticks_us() // 100))
        Timer(mode=Timer.ONE_SHOT, period=300, tick_hz=1_000_000, callback=lambda t: log.append(0))
    """)
    sim.run(8)
    assert value(sim, "log") == [0, 25, 50, 75]
    assert sim.resources()["timers"] == 1


def test_an_input_follows_its_pull_and_leaves_a_driven_net_alone(start):
    sim = start()
    sim.bench.gpio[11].drive(1)
    assert value(sim, "Pin(10, Pin.IN, Pin.PULL_UP)(), Pin(11, Pin.IN, Pin.PULL_DOWN)()") == (1, 1)
    assert value(sim, "Pin(10, Pin.IN)()") == 0


@pytest.mark.parametrize(("mcu", "unset"), [("rp2040", 1), ("rp2350", 0), ("esp32s3", 0)])
def test_a_pin_that_was_never_set_up(start, mcu, unset):
    sim = start(mcu=mcu)  # GPIO 8 is pulled high on the board
    assert value(sim, "Pin(8).value(), Pin(8, Pin.IN).value()") == (unset, 1)
    sim.soft_reset(main=False)
    assert value(sim, "Pin(8).value()") == 1


@pytest.mark.parametrize(("pin", "seen"), [("Pin(13, Pin.IN)", 3), ("Pin(13)", 0)])
def test_an_esp32_hears_its_own_pwm_only_on_an_input(start, pin, seen):
    sim = start(f"p = {pin}; PWM(p, freq=1000); p.irq(log.append, Pin.IRQ_RISING)", "esp32")
    sim.run(3.5)
    assert len(value(sim, "log")) == seen


def test_soft_spi_on_an_rp2_is_slow_and_reads_after_the_edge(start):
    sim = start("spi = SoftSPI(20_000_000, sck=Pin(10), mosi=Pin(11), miso=Pin(12))")
    gpio, clock = sim.bench.gpio, edges(sim, 10)
    gpio[10].watch(gpio[12].drive)
    assert value(sim, "spi.read(1)") == b"\xff"
    assert gaps(clock) == {2645}


def test_an_esp32_keeps_its_spi_over_a_soft_reset(start):
    """With the same settings the constructor does nothing, so `Pin` keeps the clock."""
    make = "spi = SPI(1, sck=Pin(18, Pin.OUT), mosi=Pin(19, Pin.OUT), miso=Pin(21))"
    sim = start(make, "esp32")
    sim.soft_reset(main=False)
    clock = edges(sim, 18)
    run(sim, make + "; spi.write(b'a')")
    assert clock == []
    run(sim, f"spi.deinit(); {make}; spi.write(b'a')")
    assert len(clock) == 16


@pytest.mark.parametrize("phase", [0, 1])
@pytest.mark.parametrize(
    ("mcu", "make", "baudrate"),
    [
        ("rp2040", "SPI(1, 16_000_000", 12_000_000),
        ("rp2040", "machine.freq(125_000_000, 125_000_000) or SPI(1, 16_000_000", 15_625_000),
        ("esp32", "SPI(1, 15_000_000", 16_000_000),
        ("esp32", "SoftSPI(400_000", 250_000),
    ],
)
def test_spi_rate_and_bits(start, mcu, make, baudrate, phase):
    sim = start(f"spi = {make}, phase={phase}, sck=Pin(10), mosi=Pin(11), miso=Pin(12))", mcu)
    gpio = sim.bench.gpio
    gpio[11].watch(gpio[12].drive)
    bits, clock = sampled(sim, 10, 11, on=1 - phase), edges(sim, 10)
    assert run(sim, "back = bytearray(2); spi.write_readinto(b'\\xa5\\x0f', back)")["back"] == (
        b"\xa5\x0f"
    )
    assert "".join(bits) == "1010010100001111"
    assert all(abs(gap - 1e9 / baudrate) <= 1 for gap in gaps(clock[:16]))
    assert f"baudrate={baudrate}," in value(sim, "repr(spi)")


def test_a_pin_taken_from_spi_stays_still(start):
    sim = start(
        "spi = SPI(1, sck=Pin(10), mosi=Pin(11)); Pin(10, Pin.OUT); spi.init(baudrate=9999)"
    )
    clock = edges(sim, 10)
    run(sim, "spi.write(b'a')")
    assert clock == []


def test_slow_pwm_makes_edges_and_shares_its_slice(start):
    sim = start("a = PWM(Pin(10), freq=100, duty_ns=20_000); PWM(Pin(11), freq=500, duty_u16=9)")
    seen = edges(sim, 10)
    sim.run(30)
    assert value(sim, "a.freq()") == 500
    (rise, _), (fall, _), (next_rise, _) = seen[-4:-1] if seen[-1][1] == 0 else seen[-3:]
    assert fall - rise == pytest.approx(20_000, abs=40)
    assert next_rise - rise == pytest.approx(2_000_000, abs=40)


@pytest.mark.parametrize(("mcu", "hz"), [("rp2040", 125e6 / 16), ("esp32", 8e6)])
def test_fast_pwm_oscillates(start, mcu, hz):
    sim = start("pwm = PWM(Pin(10), freq=8_000_000, duty_u16=32768)", mcu)
    assert (sim.bench.gpio[10].hz, sim.bench.gpio[10].duty) == (hz, 0.5)
    run(sim, "pwm.deinit()")
    assert sim.bench.gpio[10].hz == 0


def test_a_new_cpu_clock_changes_pio_and_pwm_rates(start):
    sim = start(DELAY % (6, 9999))
    run(sim, "PWM(Pin(12), freq=1000, duty_u16=9999); PWM(Pin(14), freq=1_000_000, duty_u16=9999)")
    sim.run(1.1)
    run(sim, "machine.freq(250_000_000)")
    sim.run(0.8)
    pio, pwm = edges(sim, 10), edges(sim, 12)
    sim.run(3)
    assert [time % 1_000_000 for time, level in pio if level] == [(2 + 4 * 10_000) * 4] * 3
    assert all(gap == pytest.approx(500_000, abs=20) for gap in gaps(pwm)) and len(pwm) == 12
    assert sim.bench.gpio[14].hz == 2e6


@pytest.mark.parametrize(("mcu", "pads"), [("rp2040", 0x4001C000), ("rp2350", 0x40038000)])
def test_pad_controls(start, mcu, pads):
    sim = start(f"Pin(10, Pin.OUT); at = {pads} + 4 + 4 * 10", mcu)
    assert value(sim, "mem32[at]") == 0x52  # input on, 4 mA, Schmitt trigger
    run(sim, "mem32[at + 0x2000] = 0x31; Pin(10, Pin.IN, Pin.PULL_UP)")
    assert (value(sim, "mem32[at]"), sim.pad(10).drive, sim.pad(10).fast_slew) == (0x7B, 3, True)


def test_an_esp32_pin_keeps_its_drive(start):
    sim = start("Pin(18, Pin.OUT, drive=Pin.DRIVE_3); Pin(18, Pin.OUT); Pin(19, Pin.OUT)", "esp32")
    assert (sim.pad(18).drive, sim.pad(19).drive) == (3, 2)


def test_other_code_can_stop_a_machine_a_channel_or_a_timer(start):
    sim = start(DELAY % (6, 9) + "    d = DMA()")
    run(sim, "d.config(count=1, ctrl=d.pack_ctrl(treq_sel=4), trigger=True)")
    run(sim, "StateMachine(5).active(0); mem32[0x50000444] = 1 << d.channel")
    assert value(sim, "sm.active(), d.active()") == (False, False)
    sim = start("Timer(0, period=1, callback=log.append); Timer(0).deinit()", "esp32")
    sim.run(3)
    assert value(sim, "log") == []


def test_a_usb_device_left_inactive_keeps_the_board_off_the_bus(start):
    sim = start(main="print('! here')", files={"boot.py": b"import machine; machine.USBDevice()"})
    sim.run(100)
    assert (sim.usb.connected, sim.events) == (False, [])


def test_assembler_encodings(start):
    sim = start("""
        _COUNT = const(7)
        def build(delay):
            @asm_pio(sideset_init=PIO.OUT_LOW)
            def program():
                label("top")
                set(x, _COUNT).side(1)[delay]
                if delay:
                    wait(1, pin, 2)
                mov(isr, reverse(osr))
                out(exec, 32)
                pull(ifempty, noblock)
                irq(block, rel(1))
                jmp(y_dec, "top").side(0)
            return program
    """)
    # RP2040 datasheet §3.4
    expected = [0xFB27, 0x20A2, 0xA0D7, 0x60E0, 0x80C0, 0xC031, 0x1080]
    assert list(value(sim, "build(3)[0]")) == expected


def test_pio_has_32_slots(start):
    sim = start("big = [asm_pio()(lambda: [nop() for _ in range(17)]) for _ in range(2)]")
    run(sim, "PIO(0).add_program(big[0])")
    with pytest.raises(OSError, match="12"):
        run(sim, "PIO(0).add_program(big[1])")
    run(sim, "PIO(0).remove_program(big[0]); PIO(0).add_program(big[1])")
    assert sim.resources()["pio_slots"] == 17


DELAY = """
    @asm_pio(set_init=PIO.OUT_LOW)
    def delay():
        pull()
        wrap_target()
        wait(0, pin, 0)
        wait(1, pin, 0)
        mov(x, osr)
        label("loop")
        jmp(x_dec, "loop")[3]
        set(pins, 1)
        set(pins, 0)
    sm = StateMachine(5, delay, in_base=Pin(%d, Pin.IN), set_base=Pin(10))
    sm.put(%d)
    sm.active(1)
"""


@pytest.mark.parametrize(("mcu", "hz"), [("rp2040", 125e6), ("rp2350", 150e6)])
def test_a_pio_delay_is_exact_and_needs_no_cpu(start, mcu, hz):
    sim = start(DELAY % (6, 9999), mcu)
    seen = edges(sim, 10)
    sim.stall(3.5, interrupts=False)
    delays = [time % 1_000_000 for time, level in seen if level]
    assert delays == [pytest.approx((2 + 4 * 10_000) * 1e9 / hz, abs=1)] * 3


def test_exec_while_a_machine_waits_or_counts(start):
    sim = start(DELAY % (6, 9999))
    seen = edges(sim, 10)
    sim.run(0.5)
    run(sim, "sm.put(4999); sm.exec('pull()')")  # it waits for VSYNC
    sim.run(0.6)
    run(sim, "sm.exec('in_(x, 32)'); sm.exec('push()')")  # it counts
    left = value(sim, "sm.get()")
    assert left * 32 == pytest.approx(1_160_000 - sim.clock.now + 2000, abs=100)
    sim.run(0.5)
    assert seen[0] == (pytest.approx(1_160_016, abs=64), 1)  # each exec may cut one turn short


def test_out_exec_takes_two_cycles_and_pull_spares_a_full_osr(start):
    """RP2040 datasheet §3.4.5.2 and §3.4.7.2."""
    sim = start("""
        @asm_pio(set_init=PIO.OUT_LOW, autopull=True)
        def obey():
            pull()
            out(exec, 32)
        sm = StateMachine(0, obey, set_base=Pin(10))
        sm.put(array("I", [0xE001, 0xE000, 0xE301, 0xE000]))  # set(pins, n), the third with [3]
    """)
    seen = edges(sim, 10)
    run(sim, "sm.active(1); time.sleep_us(9)")
    assert [(later - time) // 8 for (time, _), (later, _) in pairwise(seen)] == [3, 3, 6]


def test_a_fractional_divider_keeps_its_mean(start):
    sim = start("""
        toggle = asm_pio(sideset_init=PIO.OUT_LOW)(lambda: (nop().side(1), nop().side(0)))
        sm = StateMachine(0, toggle, 20_000_000, sideset_base=Pin(10))
    """)
    seen = edges(sim, 10)
    run(sim, "sm.active(1); time.sleep_us(9)")
    assert gaps(seen) == {96, 104}
    assert seen[160][0] - seen[0][0] == 160 * 50


def test_pio_reads_a_pin_that_pwm_drives(start):
    sim = start(DELAY % (12, 0) + "    PWM(Pin(12), freq=500, duty_u16=999)")
    seen = edges(sim, 10)
    sim.run(7)
    assert len(seen) >= 6
    assert all(gap == pytest.approx(2_000_000, abs=40) for gap in gaps(seen))


def test_a_leap_over_a_loop_can_be_watched_and_cut_short(start):
    sim = start("""
        @asm_pio()
        def count():
            mov(x, invert(null))
            label("loop")
            jmp(pin, "out")
            jmp(x_dec, "loop")
            label("out")
            mov(isr, invert(x))
            push()
            wait(0, gpio, 6)
        sm = StateMachine(0, count, jmp_pin=Pin(6))
        sm.active(1)
        time.sleep_us(400)
        sm.exec("mov(isr, invert(x))")
        sm.exec("push()")
    """)
    early, _, whole = value(sim, "sm.get(), sm.get(), sm.get()")
    assert early * 16 == pytest.approx(401_000, abs=50)
    assert whole * 16 == pytest.approx(980_000, abs=50)  # VSYNC is low for 980 µs


def test_only_pins_handed_to_the_pio_move(start):
    sim = start("""
        program = asm_pio(set_init=PIO.OUT_LOW)(lambda: set(pins, 7))
        Pin(11, Pin.OUT, value=0)
        for gpio in (12, 10):
            sm = StateMachine(0, program, 2000, set_base=Pin(gpio))
        mem32[0x502000DC] = mem32[0x502000DC] & ~(7 << 26) | 3 << 26
        sm.active(1)
    """)
    sim.run(1)
    assert [sim.bench.gpio[n].level for n in (10, 11, 12)] == [1, 0, 1]
    run(sim, "mem32[0x40014004 + 8 * 12] |= 1 << 8")  # OUTOVER: invert
    assert sim.bench.gpio[12].level == 0


@pytest.mark.parametrize("mcu", ["rp2040", "rp2350"])
def test_dma_control_blocks_move_live_buffers_through_pio(start, mcu):
    sim = start(
        """
        @asm_pio(out_init=PIO.OUT_LOW, sideset_init=PIO.OUT_LOW, autopull=True, autopush=True)
        def shift():
            out(pins, 1).side(0)
            in_(pins, 1).side(1)
        sm = StateMachine(0, shift, 25_000_000, out_base=11, in_base=11, sideset_base=10)
        sm.active(1)
        data, back = bytearray(44), bytearray(40)
        loader, worker, reader = DMA(), DMA(), DMA()
        send = worker.pack_ctrl(inc_write=False, treq_sel=0, bswap=True, chain_to=loader.channel)
        script = array("I", [
            addressof(memoryview(data)[4:]), 0x50200010, 4, send,
            addressof(data) + 20, 0x50200010, 6, send,
            0, 0, 0, 0,
        ])
        data[4:] = range(1, 41)
        reader.irq(log.append)
        ctrl = reader.pack_ctrl(inc_read=False, treq_sel=4, bswap=True, irq_quiet=False)
        reader.config(read=0x50200020, write=back, count=10, ctrl=ctrl, trigger=True)
        ctrl = loader.pack_ctrl(ring_sel=True, ring_size=4)
        loader.config(read=script, write=0x50000040, count=4, ctrl=ctrl)
        """,
        mcu,
    )
    bits, clock = sampled(sim, 10, 11), edges(sim, 10)
    run(sim, "loader.active(1)")
    assert value(sim, "reader.active()")
    sim.run(0.1)
    assert int("".join(bits), 2).to_bytes(40) == value(sim, "back") == bytes(range(1, 41))
    assert gaps(clock) == {80}
    assert value(sim, "log == [reader], reader.active()") == (True, False)


def test_a_state_machine_interrupts(start):
    sim = start("""
        sm = StateMachine(1, asm_pio()(lambda: irq(block, rel(0))[8]), 10_000)
        sm.irq(log.append)
        sm.active(1)
    """)
    sim.run(3.5)
    assert len(value(sim, "log")) == 4


@pytest.mark.parametrize("mcu", ["rp2040", "esp32", "esp32s3"])
def test_commands_on_both_ports(start, mcu):
    sim = start(mcu=mcu, main=CONSOLE)
    assert sim.command("6 * 7") == sim.command("40 + 2") == ["42", "ok"]
    assert sim.events == ["! heard"] * 2
    began = sim.clock.now
    assert sim.command("'x' * 999", sim.uart) == ["x" * 999, "ok"]
    assert (sim.clock.now - began) / 1e9 == pytest.approx(1026 * 10 / 115200, rel=0.01)
    assert not sim.at_repl


def test_run_parks_at_its_deadline(start):
    sim = start(main="while True: time.ticks_us(); select.poll().poll(7)\n")
    began = sim.clock.now
    sim.run(12.345)
    assert sim.clock.now - began == 12_345_000
    with pytest.raises(TimeoutError):
        sim.run_until(lambda: False, 2)


def test_ctrl_c_reaches_the_prompt(start):
    sim = start(main=CONSOLE)
    sim.usb.write(b"\x03")
    sim.run_until(lambda: sim.at_repl, 1)
    assert sim.bench.gpio[10].level == 1
    assert b"KeyboardInterrupt" in sim.usb.read()
    assert sim.errors == []


def test_a_callback_swallows_ctrl_c(start):
    sim = start(main=CONSOLE)
    sim.command("Timer(mode=0, period=1, callback=lambda timer: time.sleep_ms(5))")
    sim.clock.call_at(sim.clock.now + 3_000_000, lambda: sim.usb.write(b"\x03"))
    sim.run(10)
    assert [type(error) for error in sim.errors] == [KeyboardInterrupt]
    assert not sim.at_repl


def test_ctrl_c_clears_input_unless_turned_off(start):
    sim = start()
    sim.usb.write(b"a\x03b")
    sim.run(1)
    run(sim, "micropython.kbd_intr(-1)")
    sim.usb.write(b"\x03" + bytes(2000))
    assert value(sim, "sys.stdin.buffer.read(2002)") == b"b\x03" + bytes(2000)


def test_a_pc_that_does_not_read(start):
    sim = start("""
        poller = select.poll()
        poller.register(sys.stdout, select.POLLOUT)
        timer = Timer(period=100, callback=log.append)
    """)
    sim.usb.reading = False
    assert value(sim, "sys.stdout.buffer.write(bytes(300)), poller.poll(0)") == (256, [])
    assert (sim.clock.now // 1_000_000, len(value(sim, "log")), sim.usb.read()) == (500, 5, b"")
    sim.usb.reading = True
    assert sim.usb.read() == bytes(256)
    assert value(sim, "poller.poll(0)")


@pytest.mark.parametrize(("mcu", "held"), [("rp2040", False), ("esp32", True), ("esp32s3", True)])
def test_a_long_print_holds_up_an_esp32s_callbacks(start, mcu, held):
    sim = start("sys.stdout.buffer.write(bytes(400), 50, 300)", mcu)
    assert sim.clock.now / 1e9 == pytest.approx(held * (300 - 128) * 10 / 115200, abs=1e-4)
    sim.run(20)
    assert sim.usb.read() == bytes(300)


def test_idle_ends_with_input(start):
    sim = start()
    sim.usb.write(b"abc")
    run(sim, "machine.idle(); into = bytearray(4)")
    assert sim.clock.now < 100_000
    assert value(sim, "sys.stdin.buffer.readinto(into, 2), into") == (2, b"ab\0\0")


def test_serial_input_is_lost_where_there_is_no_flow_control(start):
    sim = start("uart = UART(1, 115200, rxbuf=100)")
    sim.uart.write(bytes(200))
    sim.run(20)
    assert value(sim, "uart.readinto(bytearray(200))") == 100
    sim.uart.write(bytes(200))
    sim.stall(20, interrupts=False)
    assert value(sim, "uart.any()") == 32


@pytest.mark.parametrize("mcu", ["rp2040", "esp32"])
def test_dupterm_feeds_stdin(start, mcu):
    sim = start(
        """
        import io
        class Keys(io.IOBase):
            def readinto(self, buffer):
                if log:
                    buffer[0] = log.pop(0)
                    return 1
        log += b"ab\\x03"
        os.dupterm(Keys())
        """,
        mcu,
    )
    assert value(sim, "sys.stdin.read(2)") == "ab"
    with pytest.raises(KeyboardInterrupt):
        run(sim, "os.dupterm_notify(None); time.sleep_ms(1)")


def test_soft_reset_stops_everything_and_leaves_the_pins(start):
    sim = start(main=CONSOLE)
    idle = sim.resources()
    run(sim, DELAY % (6, 9) + "    DMA(); Timer(period=9); Pin(6).irq(id); Pin(13, 1, value=1)")
    run(sim, "PWM(Pin(20), freq=99, duty_u16=9); stale = Pin(13)")
    assert all(sim.resources().values())
    stale = value(sim, "stale")
    sim.soft_reset(main=False)
    seen = edges(sim, 10)
    sim.run(3)
    assert (sim.resources(), seen, sim.bench.gpio[13].level) == (idle, [], 1)
    assert sim.at_repl
    assert sim.bench.gpio[10].level == 0  # main.py's `finally` moved nothing
    assert "stale" not in run(sim, "")
    with pytest.raises(Reset):
        stale(0)


def test_soft_reset_misses_the_upper_pwm_slices(start):
    sim = start("PWM(Pin(10), freq=99_000, duty_u16=30000)")
    sim.soft_reset()
    assert sim.bench.gpio[10].hz > 0
    sim.power_cycle()
    assert sim.bench.gpio[10].hz == 0


def test_the_watchdog_outlives_a_soft_reset(start):
    sim = start(main=CONSOLE)
    sim.command("machine.WDT(timeout=50), Pin(13, Pin.OUT, value=1)")
    sim.soft_reset()
    sim.run(60)
    assert (sim.resets, sim.bench.gpio[13].level) == (["soft", "watchdog"], 0)
    sim.soft_reset()
    assert sim.command("machine.reset_cause() == machine.WDT_RESET") == ["True", "ok"]


@pytest.mark.parametrize(
    ("operation", "expected"),
    [(1, {}), (2, {"new": b""}), (3, {"new": b""}), (4, {"new": b"2"})],
)
def test_a_power_cut_during_a_save(start, operation, expected):
    save = (
        b"import os\ndef save():\n with open('new', 'w') as f: f.write('2')\n os.rename('new', 'n')"
    )
    sim = start(main=CONSOLE, files={"n": b"1", "store.py": save})
    before = dict(sim.files)
    sim.cut_power_at(operation)
    with pytest.raises(PowerCut):
        sim.command("__import__('store').save()")
    assert sim.files == before | expected
    sim.power_cycle()
    sim.command("__import__('store').save()")
    assert sim.files == before | {"n": b"2"}
