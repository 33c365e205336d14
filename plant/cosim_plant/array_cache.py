"""Keeps arrays that depend only on a key and on code. An entry that is damaged or cannot be written is only a miss."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim_plant.cache_folder import folder

MAX_ENTRIES, MAX_ENTRY_BYTES = 100, 500_000

Arrays = dict[str, NDArray[Any]]


def stamp(package: str, library: str) -> str:
    """A hash of the source of one of our packages, and of a library's install."""
    ours, theirs = (Path(str(getattr(find_spec(name), "origin", ""))) for name in (package, library))
    digest = hashlib.sha256(repr((theirs, theirs.stat().st_size, theirs.stat().st_mtime_ns)).encode())
    for source in sorted(ours.parent.glob("[!.]*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def kept(key: str, make: Callable[[], Arrays], is_current: Callable[[], bool]) -> Arrays:
    """What `make` gives. It is saved only if `is_current`, that is if the code has not changed since it was loaded."""
    home = folder()
    if home is None:
        return make()
    entry = home / "programs" / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz"
    # A zip archive has a checksum for each array, and reading one that is damaged can raise almost anything.
    with suppress(Exception), entry.open("rb") as file, np.load(file, allow_pickle=False) as saved:
        return dict(saved)
    arrays = make()
    if sum(array.nbytes for array in arrays.values()) <= MAX_ENTRY_BYTES and is_current():
        with suppress(OSError):
            _save(entry, arrays)
    return arrays


def _save(entry: Path, arrays: dict[str, Any]) -> None:
    for each in (entry.parents[1], entry.parent):
        each.mkdir(mode=0o700, parents=True, exist_ok=True)
    partial = entry.with_stem(f"{entry.stem}-{os.urandom(6).hex()}")
    try:
        np.savez(partial, **arrays)
        partial.replace(entry)
    finally:
        partial.unlink(missing_ok=True)
    entries = sorted(entry.parent.glob(f"{'[0-9a-f]' * 32}*.npz"), key=lambda path: -path.stat().st_mtime_ns)
    for oldest in entries[MAX_ENTRIES:]:
        oldest.unlink(missing_ok=True)
