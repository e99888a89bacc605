"""Just enough of `machine` for the unix port. What the frame path calls allocates nothing."""

handlers = []  # of pin interrupts
timers = []


SOFT_RESET = 5


def reset_cause():
    return 1


def freq():
    return 125_000_000


class _Registers:
    def __getitem__(self, address):
        return 31  # as a GPIO's control register: no function yet

    def __setitem__(self, address, value):
        pass


mem32 = _Registers()


class Pin:
    IN, OUT, PULL_UP, PULL_DOWN, IRQ_FALLING, IRQ_RISING = 0, 1, 1, 2, 4, 8

    def __init__(self, gpio, mode=None, pull=None, value=None, drive=None):
        pass

    def init(self, *mode, **settings):
        pass

    def value(self, level=None):
        return 1

    __call__ = value

    def irq(self, handler=None, trigger=None, hard=False):
        handlers.append(handler)


class SPI:
    bytes_sent = 0

    def __init__(self, block=None, **settings):
        pass

    def write(self, data):
        SPI.bytes_sent += len(data)

    def write_readinto(self, data, reply):
        self.write(data)


SoftSPI = SPI


class PWM:
    def __init__(self, pin, freq, duty_u16):
        self.freq = lambda: freq

    def duty_u16(self, duty):
        pass

    def deinit(self):
        pass


class Timer:
    ONE_SHOT = 0

    def __init__(self, number, **settings):
        self.callback = None
        timers.append(self)

    def init(self, mode=None, period=0, tick_hz=1000, callback=None, hard=False):
        self.callback = callback

    def deinit(self):
        self.callback = None


class UART:
    """Set `data`, and move `arrived` along it."""

    def __init__(self, number, baud, **settings):
        self.data = b""
        self.arrived = self._taken = 0

    def any(self):
        return self.arrived - self._taken

    def readinto(self, buffer, count):
        for at in range(count):
            buffer[at] = self.data[self._taken + at]
        self._taken += count
        return count


USBDevice = WDT = None
