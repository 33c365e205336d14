"""A mosaik simulator that does nothing."""

from typing import Any

import mosaik_api_v3


class Empty(mosaik_api_v3.Simulator):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(
            {"type": "time-based", "models": {"Model": {"public": True, "params": [], "attrs": ["in", "out"]}}}
        )

    def create(self, num: int, model: str) -> list[dict[str, str]]:
        return [{"eid": "entity", "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        return time + 1

    def get_data(self, outputs: Any) -> dict[str, dict[str, float]]:
        return {"entity": {"out": 0.0}}
