"""The files that a network was read from, so that a result can be traced to its inputs."""

import hashlib
from pathlib import Path
from typing import NamedTuple, Self

from cosim_plant.errors import InputError


class InputFile(NamedTuple):
    path: str  # absolute
    sha256: str  # of its bytes, in hexadecimal

    @classmethod
    def of(cls, path: Path) -> Self:
        try:
            with path.open("rb") as file:
                return cls(str(path), hashlib.file_digest(file, "sha256").hexdigest())
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
