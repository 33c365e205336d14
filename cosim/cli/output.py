"""What a command gives back: its exit status, and JSON."""

import json
from typing import Any, Protocol

NOT_DONE, BAD_INPUT, FAILURE, INTERRUPTED = 3, 2, 1, 130


class _Result(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


def print_json(result: _Result) -> None:
    print(json.dumps(result.to_dict(), allow_nan=False))
