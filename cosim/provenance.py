"""What a result came from: this program, its solvers and the files that were read."""

import hashlib
import platform
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import cosim_agents
import cosim_plant
from cosim_plant.network.files import InputFile

_SOLVERS = ("numpy", "scipy", "numba", "cvxpy", "clarabel", "highspy", "dss-python", "dss-python-backend")


@dataclass(frozen=True)
class FileRead:
    """An input file, and the hash of its bytes."""

    path: str
    sha256: str


@dataclass(frozen=True)
class Provenance:
    """The software and the files that a result came from."""

    version: str  # the program's
    versions: dict[str, str]  # of Python and the solvers
    files: list[FileRead]

    @classmethod
    def of(cls, files: Iterable[InputFile]) -> Self:
        versions = {"python": platform.python_version(), **{name: _installed(name) for name in _SOLVERS}}
        return cls(version(), versions, [FileRead(*file) for file in dict.fromkeys(files)])


def version() -> str:
    """Such as `0.1.0+5d41402a`. Two checkouts can share a number, so a hash of the code follows it."""
    return f"{_installed('phasor-cosim')}+{code_hash()}"


@cache
def code_hash() -> str:
    """The same for a checkout and for its wheel, on any system."""
    digest = hashlib.sha256()
    for package in (Path(__file__).parent, Path(cosim_agents.__file__).parent, Path(cosim_plant.__file__).parent):
        sources = {path.relative_to(package).as_posix(): path for path in package.rglob("[!.]*.py")}
        for name in sorted(sources):
            digest.update(name.encode() + sources[name].read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]


@cache
def _installed(name: str) -> str:
    from importlib import metadata  # slow to import

    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "unknown"
