"""Where work is kept from one command to the next."""

import os
import sys
from contextlib import suppress
from pathlib import Path


def folder() -> Path | None:
    """`COSIM_CACHE` names another, or is `off`."""
    if chosen := os.environ.get("COSIM_CACHE"):
        return None if chosen.lower() == "off" else Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME")
    with suppress(RuntimeError):  # there is no home
        return Path(base or Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache"), "phasor-cosim")
    return None
