"""Reads a feeder file. OpenDSS runs in a process of its own, so that its crash or hang is only an error here."""

import pickle
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from cosim_plant import child
from cosim_plant.errors import InputError
from cosim_plant.opendss import cache, policy
from cosim_plant.text_files import locate

if TYPE_CHECKING:
    from cosim_plant.network.model import Network
    from cosim_plant.opendss.snapshot import Snapshot


def find_feeder(path: str | Path) -> Path:
    found = locate(Path(), str(path))
    if found is None or not found.is_file():
        raise InputError(f"the feeder file {path} does not exist" if found is None else f"{path} is not a file")
    return found


def read_feeder(path: str | Path) -> "Network":
    """The network that a `.dss` script describes, as OpenDSS leaves it. `InputError` if it cannot be read."""
    found = find_feeder(path)
    if network := cache.recall(found):
        return network
    with _engine(found) as wait:
        from cosim_plant.opendss.build import build  # while OpenDSS works

        snapshot = wait()
    network = build(snapshot)
    network.paths({})  # every command needs these, so they are kept too
    cache.keep(found, network, snapshot.searches)
    return network


@contextmanager
def _engine(script: Path) -> Iterator[Callable[[], "Snapshot"]]:
    """Starts OpenDSS on the script, and gives a function that waits for its snapshot."""
    with TemporaryDirectory(prefix="cosim-") as name:
        folder = Path(name)
        with (
            (folder / "output").open("wb") as output,
            child.start("cosim_plant.opendss.engine", str(script), cwd=folder, stdout=output, stderr=output) as engine,
        ):
            try:
                yield partial(_snapshot, engine, folder, script.name)
            finally:
                engine.kill()


def _snapshot(engine: subprocess.Popen[bytes], folder: Path, name: str) -> "Snapshot":
    try:
        engine.wait(policy.MAX_SECONDS)
    except subprocess.TimeoutExpired:
        raise InputError(f"OpenDSS did not finish {name} within {policy.MAX_SECONDS} s") from None
    if engine.returncode:
        last_words = (folder / "output").read_text(errors="replace").strip().rpartition("\n")[2][:300]
        trace = folder / "doing"
        doing = trace.read_text("utf-8", "replace").partition("\n")[0] if trace.exists() else "starting"
        raise InputError(f"OpenDSS crashed on {name} ({doing}), with status {engine.returncode}. {last_words}")
    result: Snapshot | InputError = pickle.loads((folder / "snapshot").read_bytes())
    if isinstance(result, InputError):
        raise result
    return result
