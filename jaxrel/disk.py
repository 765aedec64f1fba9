"""Reading and writing whole files, with errors for users and without losing what is there."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxrel.errors import InputError


def read_bytes(path: Path, what: str, limit: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"the {what} {str(path)!r} {'is not a file' if path.exists() else 'does not exist'}.")
        if (size := path.stat().st_size) > limit:
            raise InputError(f"the {what} {str(path)!r} has {size / 2**20:,.1f} MB; the limit is {limit // 2**20} MB.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the {what} {str(path)!r}: {error.strerror}.") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name beside `path`, which takes its place only once it is written in full."""
    temporary = path.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        yield temporary
        os.replace(temporary, path)
    except OSError as error:
        raise InputError(f"cannot write {str(path)!r}: {error.strerror or error}.") from None
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()


def create(path: Path, text: str) -> None:
    """Write a new file, and never an existing one."""
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(
            f"{str(path)!r} exists already, and is left as it is. Choose another name with --output."
        ) from None
    except OSError as error:
        raise InputError(f"cannot write {str(path)!r}: {error.strerror}.") from None
