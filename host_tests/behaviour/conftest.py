import pytest

from rig import CHIPS

FAMILY_OF_PORT = {"pio": "pico", "spi": "esp32"}


@pytest.fixture(params=[(chip, port) for chip in CHIPS for port in FAMILY_OF_PORT], ids="-".join)
def name(request):
    """A shipped board for each chip on each port."""
    chip, port = request.param
    return f"{FAMILY_OF_PORT[port]}-{chip}"


@pytest.fixture(params=CHIPS)
def pico(request):
    """A shipped board for each chip, for what does not depend on the port."""
    return f"pico-{request.param}"
