"""`cosim ties` beside a bare script that only loads and solves the same file. Each is a whole process."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

_BARE = """
import sys
from dss import DSS
DSS.Text.Command = f'redirect "{sys.argv[1]}"'
DSS.Text.Command = "solve"
"""


def bare_s(feeder: Path, folder: Path) -> float:
    return _wall_s(["-c", _BARE, str(feeder)], folder, {})


def again_s(feeder: Path, folder: Path) -> float:
    """With the feeder in the cache, from the second call on."""
    return _wall_s(["-m", "cosim", "ties", str(feeder)], folder, {"COSIM_CACHE": str(folder / "feeders")})


def first_s(feeder: Path, folder: Path) -> float:
    """With an empty cache, which it fills."""
    with TemporaryDirectory() as empty:
        return _wall_s(["-m", "cosim", "ties", str(feeder)], folder, {"COSIM_CACHE": empty})


def _wall_s(arguments: list[str], folder: Path, settings: dict[str, str]) -> float:
    """Both sides keep their bytecode, as an installed package does."""
    environment = os.environ | settings | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "pyc")}
    started_s = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, cwd=folder, env=environment)
    return time.perf_counter() - started_s
