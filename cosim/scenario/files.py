"""Finds, reads and writes scenario files."""

import re
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from cosim.errors import InputError, problems_in
from cosim.examples import bundled_scenarios
from cosim.feeder import Feeder, is_pandapower_net, read_feeder
from cosim.scenario.keys import Raw, describe, override, parse_toml
from cosim.scenario.names import put_own_names, unknown_names
from cosim.scenario.resolve import resolve
from cosim.scenario.schema import Scenario
from cosim.scenario.study import Study
from cosim_plant.errors import nearest
from cosim_plant.network.files import InputFile
from cosim_plant.network.model import Network
from cosim_plant.readers import read_network
from cosim_plant.text_files import locate, read_text, sha256_of

MAX_BYTES = 1_000_000
_TALL_CURVE = re.compile(r"^curve = (\[\n.*?^\])", re.M | re.S)
_FEEDER_PATH = re.compile(r'^([ \t]*(?:feeder|(?:plant\.)?profile)[ \t]*=[ \t]*")([^"\n]*)"', re.M)


def find(scenario: str | Path) -> Path:
    path = locate(Path(), str(scenario))
    if path and path.is_file():
        return path
    names = bundled_scenarios()
    if found := names.get(str(scenario).lower()):
        return found
    if path and (path / "scenario.toml").is_file():
        return path / "scenario.toml"
    raise InputError(
        f"'{scenario}' is neither a file nor a bundled scenario ({', '.join(names)}){nearest(str(scenario), names)}"
    )


def read_raw(path: Path) -> Raw:
    """The file's tables. Backslashes in a path are separators, not TOML's escapes."""
    text = read_text(path, MAX_BYTES)
    text = _FEEDER_PATH.sub(lambda match: match[1] + re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", match[2]) + '"', text)
    try:
        return parse_toml(text)
    except InputError as error:
        hint = ". It has curly quotes; use straight ones" if re.search("[“”‘’]", text) else ""
        raise InputError(f"{path.name} is {error}{hint}") from None


def load_study(
    scenario: str | Path, overrides: Mapping[str, Any] | None = None, read: Callable[[Path], Network] = read_network
) -> Study:
    """The scenario, overridden and resolved against its feeder, or one `InputError` that lists all its problems."""
    path = find(scenario)
    raw = read_raw(path)
    own_file = InputFile(str(path.resolve()), sha256_of(path))
    overrides = dict(overrides or {})
    problems = []
    for key, value in overrides.items():
        try:
            override(raw, key, value if key == "feeder" else deepcopy(value))
        except InputError as error:
            problems.append(f"--set {key[:60]}: {error}")
    if isinstance(given := overrides.get("plant.profile"), str | Path) and isinstance(raw.get("plant"), dict):
        raw["plant"]["profile"] = str(locate(Path(), str(given)) or given)  # like a feeder, from the working folder
    folders = [Path(), path.parent] if "feeder" in overrides else [path.parent]
    try:
        network = _read_its_feeder(raw, folders, read)
    except InputError as error:
        network = None
        problems.append(f"feeder: {error}")
    problems += put_own_names(raw, network) if network else ()
    try:
        settings = Scenario.model_validate(raw)
    except ValidationError as error:
        unknown = unknown_names(raw, network) if network else ()
        raise problems_in(path.name, [*problems, *describe(error), *unknown]) from None
    if network is None:
        raise problems_in(path.name, problems)
    study = resolve(path, settings, network, problems)
    return replace(study, files=(own_file, *study.feeder.network.files))


def _read_its_feeder(raw: Raw, folders: Sequence[Path], read: Callable[[Path], Network]) -> Network | None:
    """Also leaves the feeder's whole path in `raw`. None if the key is so wrong that validation will say so."""
    feeder = raw.get("feeder")
    if is_pandapower_net(feeder):
        raw["feeder"] = "its pandapowerNet"  # for validation, should the net be refused
        feeder = read_feeder(feeder)
    if isinstance(feeder, Feeder):
        raw["feeder"] = feeder.path.as_posix()
        return feeder.network
    if not (isinstance(feeder, str | Path) and feeder):
        return None
    found = next(filter(None, (locate(folder, str(feeder)) for folder in folders)), None)
    raw["feeder"] = (found or Path(feeder)).as_posix()
    if found is None:
        raise InputError(f"cannot find '{feeder}' from {folders[-1]}")
    return read(found)


def as_toml(scenario: Scenario) -> str:
    text = tomli_w.dumps(scenario.model_dump(exclude_none=True))
    return _TALL_CURVE.sub(
        lambda match: "curve = " + re.sub(r",(?=\])", "", "".join(match[1].split())).replace(",", ", "), text
    )
