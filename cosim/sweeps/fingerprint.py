"""Tells whether a folder's rows came from the inputs that a sweep has now, whichever version wrote them."""

import hashlib
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from cosim.engine.user_law import LawFactory, LawFile
from cosim.scenario.schema import Scenario
from cosim.sweeps.contents import Contents
from cosim.sweeps.work import Runs

_NOT_SETTINGS: dict[str, Any] = {"feeder": True, "seed": True, "plant": {"profile"}}  # paths, and what a sweep sets


@dataclass(frozen=True)
class Fingerprint:
    """Hashes of all that decides a row."""

    settings: str
    controller: str
    feeder_files: str  # this outlasts a change of version
    feeder_model: str  # and this a change in a file's comments or coordinates

    @classmethod
    def of(cls, runs: Runs, labels: Mapping[str, list[str]]) -> Self:
        networks = [study.feeder.network for study in runs.studies]
        models = [replace(each, files=(), coordinates={}, warnings=(), unsaved_text=None) for each in networks]
        return cls(
            settings=_hashed([labels, *(settings_of(study.scenario) for study in runs.studies)]),
            controller=_hashed(_law_contents(runs.law)),
            feeder_files=_hashed([[file.sha256 for file in each.files] for each in networks]),
            feeder_model=Contents().of(models),
        )

    def difference(self, earlier: Mapping[str, str], files_say_all: bool) -> str | None:
        """What the earlier sweep had that this one does not. The files do not say all of a feeder edited in memory."""
        if earlier.get("settings") != self.settings:
            return "other settings"
        if earlier.get("controller") != self.controller:
            return "another controller, or other code in it"
        same_files = files_say_all and earlier.get("feeder_files") == self.feeder_files
        if not same_files and earlier.get("feeder_model") != self.feeder_model:
            return "another feeder or profile"
        return None


def settings_of(scenario: Scenario) -> str:
    """Defaults are left out, since a later version has more keys."""
    return repr(_pruned(scenario.model_dump(mode="json", exclude=_NOT_SETTINGS, exclude_defaults=True)))


def _pruned(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: kept for key in sorted(value) if (kept := _pruned(value[key])) != {}}
    return [_pruned(each) for each in value] if isinstance(value, list) else value


def _law_contents(law: LawFactory | None) -> object:
    if isinstance(law, LawFile):
        return law.name, law.source.replace("\r\n", "\n"), Contents().of(law.load()), Contents().of_imports(law.source)
    inner = law.args[0] if isinstance(law, partial) and law.func is deepcopy else law
    inner = inner.func if isinstance(inner, partial) else inner
    return Contents(own=getattr(inner, "__module__", None) or "").of(law)


def _hashed(value: object) -> str:
    return hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()
