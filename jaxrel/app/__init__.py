"""`jaxrel app`: a page on which to write a study and run it. It holds no statistics and no guessing."""

from importlib.util import find_spec
from pathlib import Path

from jaxrel.errors import InputError


def serve(file: Path | None = None, port: int | None = None, *, browser: bool = True) -> None:
    """Serve the page to this computer until interrupted."""
    if find_spec("nicegui") is None:
        raise InputError('the page needs the extra `app`. Get it with: pip install "jaxrel[app]"')
    raise InputError("the page is not built yet.")
