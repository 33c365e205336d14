"""The commands that plan a close at each tie's worst hour."""

import os
import re
import shlex
from itertools import count
from pathlib import Path

from cosim.screening.result import ScreenResult
from cosim_plant.limits.settings import Limits


def next_commands(result: ScreenResult) -> list[str]:
    """The ties with the fewest fine hours come last. A tie whose worst hour has no solution has no plan."""
    lines: list[str] = []
    taken: set[Path] = set()
    changed = {name: value for name, value in result.limits.items() if value != getattr(Limits, name, value)}
    sets = [word for name, value in changed.items() for word in ("--set", f"limits.{name}={value}")]
    for tie in sorted(result.ties, key=lambda tie: -tie.ok_pct):
        hour = tie.worst.hour
        if tie.worst.current_a is None:
            solved = [(amperes, hour) for amperes, hour in zip(tie.current_a, result.hours, strict=True) if amperes]
            if not solved:
                continue
            hour = max(solved)[1]
        stem = re.sub(r"^-|[^\w-]", "_", tie.switch)[:60] + f"-hour{hour}"
        names = ((result.folder or Path()) / f"{stem}{f'-{n}' * (n > 1)}.toml" for n in count(1))
        taken.add(out := next(name for name in names if name not in taken and not os.path.lexists(name)))
        words = [result.feeder, "--switch", tie.switch, "--hour", str(hour)]
        words += ["--profile", result.profile] if result.profile else []
        lines += [f"cosim init {_joined([*words, '--out', str(out)])}", f"cosim run {_joined([str(out), *sets])}"]
    return lines


def _joined(words: list[str]) -> str:
    if os.name != "nt":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w.:/\\+-]+", word) else f'"{word}"' for word in words)
