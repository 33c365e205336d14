"""Measure us and the peers side by side, and print the tables of docs/performance.md."""

import argparse
import os
import platform
import statistics
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import numpy as np

import cosim
import hours
import ours
import peers
import release
import ties
from cosim.threads import one_thread

ROOT = Path(__file__).resolve().parents[1]
TWINS = ROOT / "scenarios" / "feeders"
REPEATS = 5
CONTROL_PERIOD_S = 1.0
RATIOS = ("run", "sweep", "ties", "flows", "batch", "steps", "scaling", "taps", "islands")  # these share one table
OWN_TABLES = ("years", "resources")

Measure = Callable[[], float]


def medians(*measures: Measure) -> list[float]:
    """Taken in turns, so that a change in the machine's load falls on all alike."""
    return [
        statistics.median(column)
        for column in zip(*([measure() for measure in measures] for _ in range(REPEATS)), strict=True)
    ]


def shown(time_s: float) -> str:
    return (
        f"{time_s:.2f} s" if time_s >= 0.1 else f"{1e3 * time_s:.2f} ms" if time_s >= 1e-3 else f"{1e6 * time_s:.1f} µs"
    )


def row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def faster(work: str, us: Measure, peer: str, them: Measure, target: float) -> None:
    our_s, their_s = medians(us, them)
    compared(work, our_s, peer, their_s, target)


def compared(work: str, our_s: float, peer: str, their_s: float, target: float) -> None:
    ratio = their_s / our_s
    row(
        work,
        shown(our_s),
        f"{peer} {shown(their_s)}",
        f"{ratio:.1f}× faster",
        f"{target:g}×",
        "met" if ratio >= target else "**missed**",
    )


def grows(work: str, large: Measure, small: Measure, most: float, against: str = "ours") -> None:
    large_s, small_s = medians(large, small)
    ratio = large_s / small_s
    row(
        work,
        shown(large_s),
        f"{against} {shown(small_s)}",
        f"{ratio:.1f}× the time",
        f"≤ {most:g}×",
        "met" if ratio <= most else "**missed**",
    )


def step(scenario: str | Path, transport: Literal["zmq", "inprocess"], **overrides: object) -> float:
    total_s, steps = ours.loop_s(scenario, transport, overrides)
    return total_s / steps


def moving_loads(steps: int) -> np.ndarray[tuple[int], np.dtype[np.float64]]:
    """Up or down by 0.2 % at every step, within 2 % of nominal."""
    return 1 + 0.002 * (np.abs(np.arange(steps) % 20 - 10) - 5.0)


def flows(public: Path) -> Iterator[tuple[str, Path, int, float]]:
    yield "twin13", TWINS / "twin13.dss", 2000, 2
    yield "twin37", TWINS / "twin37.dss", 2000, 2
    if public.is_dir():
        yield "IEEE 123", public / "123Bus" / "IEEE123Switches.dss", 2000, 4.8
        yield "EPRI ckt5", public / "ckt5" / "Master_ckt5.dss", 300, 6.5
        yield "IEEE 8500", public / "8500-Node" / "Master.dss", 100, 5


def warm_flows(public: Path) -> None:
    for name, feeder, steps, target in flows(public):
        loads = moving_loads(steps)
        faster(
            f"Warm power flow, {name}",
            partial(ours.flow_step, feeder, loads),
            "OpenDSS",
            partial(peers.opendss_step, feeder, loads),
            target,
        )


def whole_steps(public: Path) -> None:
    if public.is_dir():
        feeder = public / "8500-Node" / "Master.dss"
        whole = partial(step, ROOT / "benchmarks" / "ieee8500.toml", "zmq", feeder=feeder)
        faster(
            "Whole step, IEEE 8500, four processes",
            whole,
            "OpenDSS's flow",
            partial(peers.opendss_step, feeder, moving_loads(100)),
            5,
        )
    faster(
        "Whole step, twin13, four processes",
        partial(step, "twin13", "zmq"),
        "HELICS",
        partial(peers.helics_step, 900),
        2,
    )
    faster(
        "Whole step, twin13, one process",
        partial(step, "twin13", "inprocess"),
        "mosaik",
        partial(peers.mosaik_step, 900),
        2,
    )


def batch() -> None:
    twin37 = TWINS / "twin37.dss"
    scales = np.random.default_rng(1).uniform(0.5, 1.5, (5000, len(ours.read(twin37).loads)))
    us, them = partial(ours.batch_case, twin37, scales), partial(peers.power_grid_model_case, ours.read(twin37), scales)
    assert np.abs(us()[1] - them()[1]).max() < 1e-6, "the two solvers must be solving the same cases"
    faster("A case in a twin37 batch", lambda: us()[0], "power-grid-model", lambda: them()[0], 10)


def against_release(work: str, arguments: list[str], repeats: int, target: float, folder: Path) -> None:
    if (released := release.unpack(ROOT, folder)) is None:
        row(work, f"left out: git does not find commit {release.COMMIT} here", "", "", "", "")
        return
    trees = (ROOT, released)
    for tree in trees:  # so that each has compiled its code
        release.cost(tree, folder, ["sweep", "twin13", "--seeds", "1", "--out", "sweep"])
        release.cost(tree, folder, ["run", "twin13"])
    costs = [[release.cost(tree, folder, arguments) for tree in trees] for _ in range(repeats)]
    (our_s, our_processor_s), (their_s, their_processor_s) = np.median(costs, axis=0)
    compared(work, our_s, f"commit {release.COMMIT}", their_s, target)
    if our_processor_s:
        compared("The same, in processor time", our_processor_s, f"commit {release.COMMIT}", their_processor_s, target)


def whole_run(folder: Path) -> None:
    against_release("`cosim run twin13`, with its report", ["run", "twin13"], REPEATS, 2, folder)


def whole_sweep(folder: Path) -> None:
    arguments = ["sweep", "twin13", "--seeds", "150", "--workers", "2", "--out", "sweep"]
    against_release("A sweep of twin13, 150 seeds, two workers", arguments, 3, 2, folder)


def whole_ties(public: Path, folder: Path) -> None:
    for name, feeder, most in (
        ("riverbend", TWINS / "riverbend.dss", 3),
        ("IEEE 9500", public / "9500-Node" / "Master-unbal-initial-config.dss", 2),
    ):
        if feeder.is_file():
            bare, again = partial(ties.bare_s, feeder, folder), partial(ties.again_s, feeder, folder)
            bare(), again()
            grows(f"`cosim ties`, {name}, read before", again, bare, most, "bare script")
            grows("The same, on first reading", partial(ties.first_s, feeder, folder), bare, most, "bare script")


def scaling(ieee9500: Path, folder: Path) -> None:
    if ieee9500.is_file():
        sites = {"d5746546-1_int": "abc", "e182723": "abc", "d5958866-1_int": "abc", "e183493": "abc", "e182729": "ac"}
        ders = {"der": [{"bus": bus, "phases": phases, "kva": 200} for bus, phases in sites.items()]}
        grows(
            "OPF re-solve, IEEE 9500 against twin13",
            partial(ours.opf_resolve, ieee9500, ders),
            partial(ours.opf_resolve, "twin13", {}),
            3,
        )

    def loop(buses: int, ders: int, duration_s: float = 30) -> Measure:
        scenario = ours.write_synthetic(folder, buses, ders)
        return lambda: ours.loop_s(scenario, "inprocess", {"duration_s": duration_s})[0]

    grows("Loop, 12,000 nodes against 1,200", loop(4000, 10), loop(400, 10), 12)
    grows("Loop, 100 DER against 10", loop(400, 100), loop(400, 10), 12)
    grows("Loop, 90,000 steps against 9,000", loop(50, 10, 3000), loop(50, 10, 300), 12)


def taps(scenario: Path) -> None:
    if scenario.is_file():
        ours.tap_resolve(scenario)
        work = "Choice of taps and capacitors, IEEE 123"
        grows(work, partial(ours.tap_resolve, scenario), lambda: CONTROL_PERIOD_S, 0.5, "a control period")


def islands(folder: Path) -> None:
    for buses, ders in ((50, 2), (400, 10)):
        island, mains = (partial(step, each, "inprocess") for each in ours.write_island_pair(folder, buses, ders))
        grows(f"Whole step with an island against none, {3 * buses:,} nodes", island, mains, 2)


def years(public: Path, folder: Path) -> None:
    if not public.is_dir():
        return
    heading("A year of every live tie", "Ours", "OpenDSS", "Ratio", "Target", "Controls alike", "Currents apart")
    profile = hours.write_year(folder / "year.csv")
    for name, feeder, stride, repeats, target in (
        ("IEEE 123", public / "123Bus" / "IEEE123Switches.dss", 1, 3, 5),
        ("IEEE 9500", public / "9500-Node" / "Master-unbal-initial-config.dss", 293, 1, None),
    ):
        year = hours.compare(feeder, profile, stride, repeats)
        ratio = year.their_s / year.our_s
        row(
            f"{name}, {year.ties} ties",
            shown(year.our_s),
            shown(year.their_s),
            f"{ratio:.1f}× faster",
            f"{target}×, {'met' if ratio >= target else '**missed**'}" if target else "none",
            f"{year.alike:,} of {year.compared:,} hours",
            f"{year.apart_a:.4f} A",
        )


def resources(ieee9500: Path, folder: Path) -> None:
    heading("Command", "Wall time", "Largest process")
    bare, cold = ["run", "twin13", "--no-report"], {"NUMBA_CACHE_DIR": str(folder / "cache")}
    cases = [
        ("`cosim --help`", ["--help"], {}),
        ("`cosim run twin13 --no-report`, cold: compiles the kernel", bare, cold),
        ("The same, warm", bare, cold),
        ("The same with the report", bare[:2], {}),
        ("twin13, 10,800 steps, with the report", [*bare[:2], "--set", "duration_s=360"], {}),
        ("twin13, 108,000 steps (an hour), with the report", [*bare[:2], "--set", "duration_s=3600"], {}),
        *(
            [("IEEE 9500, with the report (target: under 500 MB)", ["run", str(ieee9500)], {})]
            if ieee9500.is_file()
            else []
        ),
    ]
    for name, arguments, environment in cases:
        wall_s, peak_mb = ours.command(arguments, environment)
        row(name, shown(wall_s), f"{peak_mb:.0f} MB")
    heading("Sweep of twin13, 200 runs, start-up included", "Runs a minute")
    for workers in (1, 2):
        wall_s, _ = ours.command(
            ["sweep", "twin13", "--seeds", "200", "--workers", str(workers), "--out", "sweep", "--no-report"]
        )
        row(f"`--workers {workers}`", f"{200 * 60 / wall_s:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"only these, of: {', '.join(RATIOS + OWN_TABLES)}")
    parser.add_argument(
        "--shared", type=Path, default=ROOT.parent / "shared", help="the folder with the public feeders"
    )
    options = parser.parse_args()
    chosen, shared = set(options.rows or RATIOS + OWN_TABLES), options.shared.resolve()
    if unknown := chosen.difference(RATIOS + OWN_TABLES):
        parser.error(f"no rows are named {', '.join(sorted(unknown))}; there are {', '.join(RATIOS + OWN_TABLES)}")
    public, ieee9500 = shared / "feeders" / "opendss", shared / "scenarios" / "ieee9500.toml"
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    if not public.is_dir():
        print(f"The rows on public feeders are left out: {public} does not exist.")
    with TemporaryDirectory() as name, one_thread():
        folder = Path(name)
        measures: dict[str, Callable[[], None]] = {
            "run": partial(whole_run, folder),
            "sweep": partial(whole_sweep, folder),
            "ties": partial(whole_ties, public, folder),
            "flows": partial(warm_flows, public),
            "batch": batch,
            "steps": partial(whole_steps, public),
            "scaling": partial(scaling, ieee9500, folder),
            "taps": partial(taps, shared / "scenarios" / "ieee123-taps.toml"),
            "islands": partial(islands, folder),
            "years": partial(years, public, folder),
            "resources": partial(resources, ieee9500, folder),
        }
        cosim.run("twin13", out=folder / "warm-up", transport="inprocess", report=False)
        if chosen.intersection(RATIOS):
            heading("Work", "Ours", "Against", "Ratio", "Target", "Result")
        for rows in RATIOS + OWN_TABLES:
            if rows in chosen:
                measures[rows]()


if __name__ == "__main__":
    main()
