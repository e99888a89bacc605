"""The libraries that only some commands need."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import ToolError


@contextmanager
def needs(job: str, library: str, extra: str, package: str) -> Iterator[None]:
    """Around an import: say what to install if it fails."""
    try:
        yield
    except ImportError as error:
        raise ToolError(
            f"{job} needs {library}: install backlightctl with its '{extra}' extra, "
            f"or run: pip install --upgrade {package}"
        ) from error
