"""The files that a network was read from, so that a result can be traced to its inputs."""

from typing import NamedTuple


class InputFile(NamedTuple):
    path: str  # absolute
    sha256: str  # of its bytes, in hexadecimal
