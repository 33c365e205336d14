"""Whole commands, ours beside those of the first release. Both run in this Python, with the same libraries."""

import io
import os
import subprocess
import sys
import time
import zipfile
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

COMMIT = "7982094"


class Cost(NamedTuple):
    wall_s: float
    processor_s: float  # of all the command's processes. Windows does not report it, and gives zero


def unpack(repository: Path, folder: Path) -> Path | None:
    """The release's tree, or None if there is no git or no such commit."""
    try:
        command = ["git", "-C", str(repository), "archive", "--format=zip", COMMIT]
        archive = subprocess.run(command, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(folder / COMMIT)
    return folder / COMMIT


def cost(tree: Path, folder: Path, arguments: Sequence[str]) -> Cost:
    """Of one command from this tree. Its bytecode is kept in `folder`, as an installed package keeps its own."""
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, (tree, tree / "agents", tree / "plant"))),
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(folder / "pyc"),
        "COSIM_CACHE": str(folder / "kept"),
    }
    with TemporaryDirectory() as empty:
        started_s, used_s = time.perf_counter(), _children_s()
        command = [sys.executable, "-m", "cosim", *arguments]
        subprocess.run(command, check=True, capture_output=True, cwd=empty, env=environment)
        return Cost(time.perf_counter() - started_s, _children_s() - used_s)


def _children_s() -> float:
    times = os.times()
    return times.children_user + times.children_system
