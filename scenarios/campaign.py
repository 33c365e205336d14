"""Try to break the safety promise with random feeders, plans, islands, sensors and faults, and count outcomes."""

import argparse
import multiprocessing
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, TypeVar

import cosim
import feeder_draws
import island_draws
import window_draws
from opendss_replay import Harm, Replay, reported
from window_draws import breaks_promise, draw, trial

__all__ = ["breaks_promise", "draw", "trial"]

Found = TypeVar("Found")


class Trial(NamedTuple):
    outcome: str
    reason_code: str
    remark: str
    breaks_promise: bool


class Replayed(NamedTuple):
    in_opendss: set[Harm]
    in_run: set[Harm]

    @property
    def is_unreported(self) -> bool:
        """After a trip or a runaway the two can part ways, so those runs need only agree that there was harm."""
        if any(kind in ("trip", "runaway") for kind, _ in self.in_opendss | self.in_run):
            return bool(self.in_opendss) and not self.in_run
        return bool(self.in_opendss - self.in_run)


def feeder_trial(number: int) -> Trial:
    """A plan that is not done is run again without the checks, to see whether it would have been harmless."""
    with TemporaryDirectory() as folder:
        scenario = feeder_draws.draw(number).save(Path(folder))
        summary = cosim.simulate(scenario)
        caused = [each for each in summary.violations or () if each.operation is not None]
        if caused or _commanded_outside(summary.operations):
            return Trial("harm done", caused[0].kind if caused else "outside_window", "", True)
        if summary.ok:
            return Trial("done safely", "", "", False)
        unchecked = cosim.simulate(scenario, overrides={"controller.checks": False})
    if unchecked.ok:
        remark = "harmless"
    else:
        remark = "harmful" if any(each.operation is not None for each in unchecked.violations or ()) else "not done"
    return _first_not_done(summary.operations, f"{remark} without the checks")


def window_trial(number: int) -> Trial:
    settings = window_draws.draw(number)
    record = window_draws.trial(settings)
    return Trial(record.outcome, record.reason_code or "", record.cause or "", breaks_promise(settings, record))


def island_trial(number: int) -> Trial:
    summary = island_draws.trial(island_draws.draw(number))
    if summary.ok:
        return Trial("done safely", "", "", False)
    return _first_not_done(summary.operations, "")._replace(breaks_promise=_commanded_outside(summary.operations))


def replay(number: int) -> Replayed:
    """Every other plan is run without the checks, so that there is harm to find."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        scenario = feeder_draws.draw(number).save(folder)
        overrides = {"plant.load_wander_pct": 0, "controller.checks": number % 2 == 0}
        run = cosim.run(scenario, out=folder / "run", overrides=overrides, transport="inprocess", report=False)
        return Replayed(Replay(scenario.with_suffix(".dss"), run).harm(), reported(run))


def _commanded_outside(operations: Sequence[cosim.OperationResult]) -> bool:
    return any(each.safe_at_command is False for each in operations)


def _first_not_done(operations: Sequence[cosim.OperationResult], remark: str) -> Trial:
    record = next(each for each in operations if each.reason_code)
    return Trial(record.outcome, record.reason_code or "", record.cause or remark, False)


def _run_all(title: str, one: Callable[[int], Found], count: int) -> dict[int, Found]:
    found: dict[int, Found] = {}
    numbers = range(1, count + 1)
    with (
        ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool,
        cosim.progress_bar(title) as progress,
    ):
        for number, result in zip(numbers, pool.map(one, numbers), strict=True):
            found[number] = result
            progress(number, count)
    return found


def _count(title: str, one: Callable[[int], Trial], count: int, promise: str) -> bool:
    """Print the outcomes. Returns whether the promise was broken."""
    trials = _run_all(title, one, count)
    counts = Counter(each[:3] for each in trials.values())
    cosim.print_table([title, "Reason code", "Remark", "Runs"], [[*key, n] for key, n in sorted(counts.items())])
    broken = [number for number, each in trials.items() if each.breaks_promise]
    print(f"{promise}: {len(broken)} of {count}. {broken or ''}\n")
    return bool(broken)


def _count_replays(count: int) -> bool:
    replays = _run_all("Replays", replay, count)
    unreported = [number for number, each in replays.items() if each.is_unreported]
    harmful = sum(bool(each.in_opendss) for each in replays.values())
    alike = sum(each.in_opendss <= each.in_run for each in replays.values() if each.in_opendss)
    print(f"OpenDSS found harm in {harmful} of {count} replays. In {alike}, the run named every element that it did.")
    print(f"Harm that the run did not report: {len(unreported)}. {unreported or ''}")
    return bool(unreported)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="of drawn feeders, and as many of twin13")
    runs = parser.parse_args().runs
    outside = "Commanded outside the window with sensors as declared"
    broken = [
        _count("Drawn feeders", feeder_trial, runs, "Plans that did harm"),
        _count("Hard conditions", window_trial, runs, outside),
        _count("Islands", island_trial, max(runs // 4, 1), outside),
        _count_replays(max(runs // 5, 1)),
    ]
    sys.exit(any(broken))


if __name__ == "__main__":
    main()
