"""Keeps what was read from a script, so that OpenDSS need not read it again.

An entry serves only while our code, OpenDSS, the bytes of every file, and what each name in the script finds are all as
they were. One that is stale, damaged or cannot be written is only a miss.
"""

import hashlib
import json
import os
import sys
import zlib
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from cosim_plant.cache_folder import folder
from cosim_plant.errors import InputError
from cosim_plant.text_files import Search, search, sha256_of

if TYPE_CHECKING:
    from cosim_plant.network.model import Network

MAX_BYTES, MAX_ENTRIES = 250_000_000, 200
_SUFFIX = ".network"


def recall(script: Path) -> "Network | None":
    with suppress(OSError, ValueError, TypeError, LookupError):
        if (entry := _entry(script)) is None:
            return None
        with entry.open("rb") as file:
            checksum, line, packed = file.readline(), file.readline(), file.read()
        if checksum != _checksum(line, packed):
            return None
        header = json.loads(line)
        if header["code"] == _CODE and _is_current(header["files"], header["searches"]):
            with suppress(OSError):
                os.utime(entry)
            from cosim_plant.packing import unpack

            network: Network = unpack(packed)
            return network
    return None


def keep(script: Path, network: "Network", searches: Sequence[Search]) -> None:
    from cosim_plant.packing import pack

    if (entry := _entry(script)) is None or _code() != _CODE or not _is_current(network.files, searches):
        return  # something changed while it was being read
    with suppress(OSError, TypeError, ValueError, OverflowError):
        packed = pack(network)
        if len(packed) > MAX_BYTES / 2:
            return
        line = json.dumps({"code": _CODE, "files": network.files, "searches": searches}).encode() + b"\n"
        entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        partial = entry.with_name(f"{entry.stem}-{os.urandom(6).hex()}{_SUFFIX}")
        try:
            partial.write_bytes(_checksum(line, packed) + line + packed)
            partial.replace(entry)
        finally:
            partial.unlink(missing_ok=True)
        _trim(entry.parent)


def _checksum(header: bytes, packed: bytes) -> bytes:
    return b"%08x\n" % zlib.crc32(packed, zlib.crc32(header))


def _entry(script: Path) -> Path | None:
    home = folder()
    return home / f"{hashlib.sha256(os.fsencode(script)).hexdigest()[:32]}{_SUFFIX}" if home else None


def _is_current(files: Sequence[Sequence[str]], searches: Sequence[Sequence[str]]) -> bool:
    try:
        found_alike = all(search(Path(start), name).found == found for start, name, found in searches)
        return found_alike and all(sha256_of(Path(path)) == sha256 for path, sha256 in files)
    except InputError:
        return False


def _trim(home: Path) -> None:
    """Drop the entries that have gone unused the longest."""
    entries = [(path.stat(), path) for path in home.glob(f"{'[0-9a-f]' * 32}*{_SUFFIX}")]
    total_bytes = 0
    for count, (status, path) in enumerate(sorted(entries, key=lambda entry: -entry[0].st_mtime_ns)):
        total_bytes += status.st_size
        if count >= MAX_ENTRIES or total_bytes > MAX_BYTES:
            path.unlink(missing_ok=True)


def _code() -> str:
    """A hash of the plant's source, of the libraries that read and solve, and of OpenDSS's settings."""
    settings = [item for item in sorted(os.environ.items()) if item[0].startswith(("DSS_", "NUMBA_"))]
    digest = hashlib.sha256(repr((sys.version, settings)).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        with suppress(OSError):  # such as an editor's lock
            digest.update(source.read_bytes())
    for library in ("dss", "dss_python_backend", "numpy", "scipy", "numba"):
        if (spec := find_spec(library)) and spec.origin:
            status = Path(spec.origin).stat()  # an install writes it anew
            digest.update(repr((spec.origin, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


_CODE = _code()
