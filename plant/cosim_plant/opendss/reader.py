"""Reads a feeder file. OpenDSS runs in a process of its own, so that its crash or hang is only an error here."""

import pickle
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from cosim_plant import child
from cosim_plant.errors import InputError
from cosim_plant.network.model import Network
from cosim_plant.opendss import policy
from cosim_plant.opendss.build import build
from cosim_plant.opendss.snapshot import Snapshot
from cosim_plant.text_files import locate


def find_feeder(path: str | Path) -> Path:
    found = locate(Path(), str(path))
    if found is None or not found.is_file():
        raise InputError(f"the feeder file {path} does not exist" if found is None else f"{path} is not a file")
    return found


def read_feeder(path: str | Path) -> Network:
    """The network that a `.dss` script describes, as OpenDSS leaves it. `InputError` if it cannot be read."""
    found = find_feeder(path)
    with TemporaryDirectory(prefix="cosim-") as name:
        folder = Path(name)
        with (
            (folder / "output").open("wb") as output,
            child.start("cosim_plant.opendss.engine", str(found), cwd=folder, stdout=output, stderr=output) as engine,
        ):
            try:
                engine.wait(policy.MAX_SECONDS)
            except subprocess.TimeoutExpired:
                raise InputError(f"OpenDSS did not finish {found.name} within {policy.MAX_SECONDS} s") from None
            finally:
                engine.kill()
        if engine.returncode:
            last_words = (folder / "output").read_text(errors="replace").strip().rpartition("\n")[2][:300]
            trace = folder / "doing"
            doing = trace.read_text("utf-8", "replace").partition("\n")[0] if trace.exists() else "starting"
            raise InputError(
                f"OpenDSS crashed on {found.name} ({doing}), with status {engine.returncode}. {last_words}"
            )
        result: Snapshot | InputError = pickle.loads((folder / "snapshot").read_bytes())
    if isinstance(result, InputError):
        raise result
    return build(result)
