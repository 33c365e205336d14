"""Programs written against a release: all that its scripts import, used as they use it."""

from dataclasses import replace

import numpy as np
import pytest
from cosim.engine.loop import run_unlogged
from cosim.studies.open_loop import dispatch

from cosim import console
from cosim.record.wording import amperes, figures
from cosim.report import page
from cosim.scenario.files import load_study
from cosim.sweeps.statistics import Tally, grouped
from cosim_plant.arrays import Complexes, Floats
from cosim_plant.grid import Grid
from cosim_plant.lindist import LinDist3Flow
from cosim_plant.network import Network
from cosim_plant.opendss.reader import read_feeder
from support import FEEDERS, read


def test_the_campaigns_calls():
    record = run_unlogged(load_study("twin13", {"seed": 3, "duration_s": 12}, read))["operations"][0]
    assert (record["outcome"], record["safe"], record["safe_at_command"], record["cause"]) == (
        "closed",
        True,
        True,
        None,
    )


def test_the_published_tables_calls():
    study = load_study("twin13", {"controller.mode": "none"}, read)
    ((record, grid),) = dispatch(study)
    switch, after = study.plan[0].switch, grid.copy()
    after.move(switch, True)
    assert (after.settle()[switch.side1.plus] * after.current_a(switch).conj())[0] / 5e6 == pytest.approx(
        0.0685 + 0.0328j, abs=1e-4
    )
    assert grid.flow.element(switch.element).series_s.shape == (3, 3) and len(grid.sides_pu(switch)) == 2
    assert (
        figures(record["true"]["dangle_deg"], 4) == "1.6144 0.7085 1.4540" and amperes(record["current_a"]) == "90.0 A"
    )


def test_the_accuracy_studys_calls():
    network: Network = read_feeder(FEEDERS / "single13.dss")
    grid = Grid(
        replace(network, elements=tuple(e.lengthened(0.5) if e.kind == "line" else e for e in network.elements))
    )
    scales: Complexes = np.full((2, len(network.loads)), 0.5 + 0.5j)
    linear = LinDist3Flow(grid)
    exact_pu: Floats = np.abs(grid.flow.solve_batch(scales)[:, :-1] / network.base_v)
    assert np.abs(linear.solve_batch(scales)[0]) == pytest.approx(exact_pu, abs=1e-3)
    assert len(grid.current_row(linear.conductors[0][0], np.array([0]))) == 2
    with page.style():
        assert page.WIDTH_IN > 0 and page.BLUE != page.ORANGE


def test_the_printing_calls(capsys):
    row = {"k": "1", "outcome": "closed", "safe": True, "time_to_close_s": 1.0, "current_a": 2.0}
    with console.progress_bar("Runs") as progress:
        progress(1, 2)
    console.table(["Share"], [[Tally.of(rows).done.share] for rows in grouped([row], ["k"]).values()], "Title")
    console.say("done")
    assert capsys.readouterr().out.split()[-2:] == ["1.0", "done"]
