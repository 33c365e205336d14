"""Modules that released scripts import, and that have since moved. Nothing else in the package uses these."""

import sys
from collections.abc import Callable, Iterator, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def run_unlogged(study: Any, law: Any = None, seed: int | None = None) -> dict[str, Any]:
    from cosim.engine.transport import in_process

    return in_process.run_unlogged(study if seed is None else study.with_seed(seed), law).to_dict()


def dispatch(study: Any) -> Iterator[tuple[dict[str, Any], Any]]:
    from cosim.scenario.ordering import in_best_order
    from cosim.studies.dispatch import dispatch_each

    for operation in dispatch_each(in_best_order(study)):
        yield operation.to_dict(), operation._grid


_FORWARDS: dict[str, Callable[..., object]] = {"cosim.engine.loop": run_unlogged, "cosim.studies.open_loop": dispatch}


class _Forwarder:
    """An import finder and loader. `importlib.abc` is not used, since it is slow to import."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _FORWARDS else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        pass

    def exec_module(self, module: ModuleType) -> None:
        function = _FORWARDS[module.__name__]
        setattr(module, function.__name__, function)


def install() -> None:
    sys.meta_path.append(_Forwarder())
