"""Reads text files as people really save them, and finds them as Windows would."""

import codecs
import hashlib
from pathlib import Path
from typing import NamedTuple

from cosim_plant.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with every line ending made a line feed."""
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
        with path.open("rb") as file:
            data = file.read(min(path.stat().st_size, max_bytes) + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not valid {error.encoding} at byte {error.start}; save it as UTF-8") from None
    if text.rstrip("\0").count("\0") > 1 + len(text) / 200:  # a stray one is common: EPRI's ckt5 has one
        raise InputError(f"{path} is not a text file: it holds NUL bytes")
    # Joined files leave a mark in the middle, DOS ends a file with Ctrl-Z, and web pages lend no-break spaces.
    text = text.replace("\ufeff", "").replace("\0", " ").rstrip("\x1a").replace("\xa0", " ")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:200]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 3:
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def locate(folder: Path, name: str) -> Path | None:
    """The file or folder that `name` means from `folder`, allowing backslashes and the wrong letter case."""
    wanted = Path(name.replace("\\", "/"))
    try:
        here = Path(wanted.anchor) if wanted.is_absolute() else folder.resolve()
        for part in wanted.parts[1:] if wanted.is_absolute() else wanted.parts:
            if (here / part).exists():
                here /= part
                continue
            matches = sorted(entry for entry in here.iterdir() if entry.name.casefold() == part.casefold())
            if len(matches) > 1:
                raise InputError(f"'{name}' could mean {matches[0].name} or {matches[1].name}; match the letter case")
            if not matches:
                return None
            here = matches[0]
    except InputError:
        raise
    except (OSError, ValueError):
        return None
    return here.resolve()


class Search(NamedTuple):
    """What a name meant from a folder, so that it can be asked again."""

    start: str
    name: str
    found: str  # empty for nothing; a folder ends with a slash


def search(start: Path, name: str) -> Search:
    path = locate(start, name)
    found = "" if path is None else f"{path}/" if path.is_dir() else str(path) if path.is_file() else ""
    return Search(str(start), name, found)


def sha256_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
