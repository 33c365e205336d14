"""The files of a run folder: making a new one, finding an old one, and keeping them valid whatever happens."""

import json
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

from cosim.errors import InputError

SCENARIO, SUMMARY, LAYOUT, REPORT = "scenario.toml", "summary.json", "layout.json", "report.html"
EVENTS, PMU, PLANT = LOGS = ("events.jsonl", "pmu.csv", "plant.csv")
ORDER = "switching-order.csv"
HOME = Path("logs")
_WAITS_S = (0.01, 0.03, 0.1, 0.3, 0.6)  # for a virus scanner, or a reader that soon lets go


def claim(out: str | Path | None, name: str, first_file: str = SCENARIO) -> Path:
    """A folder that no other run has, even one that starts in the same instant."""
    stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{name[:100]}"
    choices = [Path(out)] if out is not None else (HOME / (stamp + f"-{n}" * (n > 1)) for n in count(1))
    for folder in choices:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"cannot make the run folder {folder}: {error.strerror}") from None
        try:
            if not any(folder.iterdir()):
                (folder / first_file).touch(exist_ok=False)
                return folder
        except FileExistsError:
            continue
        except PermissionError as error:
            raise InputError(f"cannot write in {folder}: {error.strerror}") from None
    raise InputError(f"{out} is not empty, and an earlier run is never overwritten; name a new folder")


def latest() -> Path:
    runs = list(HOME.glob(f"*/{SCENARIO}"))
    if not runs:
        raise InputError(f"there is no run under {HOME.resolve()}; name a run folder")
    return max(runs, key=lambda path: path.stat().st_mtime_ns).parent


def write_whole(path: Path, text: str) -> None:
    """Either the old text or the new is at `newest(path)` at every instant."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")
        try:
            _replace(partial, path)
        except PermissionError:
            _replace(partial, _stand_in(path))
            try:
                path.write_bytes(_stand_in(path).read_bytes())  # a mere reader allows this, though Excel does not
            except PermissionError:
                return
        _remove_stand_in(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def newest(path: Path) -> Path:
    """Windows cannot replace a file that is open elsewhere. Until it can, the new text stands beside it."""
    return _stand_in(path) if _stand_in(path).is_file() else path


def held_open(path: Path) -> list[str]:
    """A warning, if the file is out of date."""
    if newest(path) == path:
        return []
    return [f"{path} is out of date, since another program had it open; {newest(path).name} beside it is whole"]


def _stand_in(path: Path) -> Path:
    return path.with_suffix(f".new{path.suffix}")


def _remove_stand_in(path: Path) -> None:
    with suppress(PermissionError):  # it is open in its turn
        _stand_in(path).unlink(missing_ok=True)
    if _stand_in(path).is_file():
        _stand_in(path).write_bytes(path.read_bytes())


def _replace(partial: Path, path: Path) -> None:
    for wait_s in _WAITS_S:
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(wait_s)
    partial.replace(path)


def drop_torn_line(path: Path) -> None:
    """Cut a file back to its last complete line."""
    if not path.is_file():
        return
    with path.open("r+b") as file:
        end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(0, end - 65536))
            if (newline := file.read(end - start).rfind(b"\n")) >= 0:
                end = start + newline + 1
                break
            end = start
        file.truncate(end)


def read_events(folder: Path) -> Iterator[dict[str, Any]]:
    """The events, one at a time. A last line that is still being written is left out."""
    if not (folder / EVENTS).is_file():
        return
    with (folder / EVENTS).open(encoding="utf-8-sig", errors="replace") as file:
        for number, line in enumerate(file, start=1):
            try:
                event = json.loads(line)
                if not isinstance(event, dict) or not {"t_s", "source", "event"} <= event.keys():
                    raise ValueError
            except ValueError:
                if line.endswith("\n") and line.strip():
                    raise InputError(f"{folder / EVENTS}, line {number}, is not an event") from None
            else:
                yield event


def select_events(
    folder: Path, wanted: Mapping[str, Sequence[str]], since_s: float, until_s: float | None
) -> Iterator[dict[str, Any]]:
    """The events in a span of time whose keys have one of the wanted values. A value may list several, with commas."""
    choices = {key: set(",".join(values).lower().split(",")) for key, values in wanted.items() if values}
    for event in read_events(folder):
        in_span = since_s <= event["t_s"] and (until_s is None or event["t_s"] <= until_s)
        if in_span and all(str(event[key]).lower() in values for key, values in choices.items()):
            yield event
