"""Compiled code kept between runs of the command."""

import os
import warnings
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder() -> Path | None:
    """The user's private cache, or None. What is in it gets run, so a folder that others can write to is not used."""
    if os.environ.get("JAXREL_CACHE") == "off":
        return None
    folder = Path(os.environ.get("JAXREL_CACHE") or user_cache_path("jaxrel", appauthor=False))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    private = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return folder if private and os.access(folder, os.W_OK) else None


def enable_cache() -> None:
    import jax

    folder = cache_folder()
    if folder is None:
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # A damaged or unwritable entry only means compiling again.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
