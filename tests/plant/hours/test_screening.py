"""Batches of hours and ties, against OpenDSS and against one flow at a time."""

import numpy as np
import pytest

from cosim_plant.grid import Grid
from cosim_plant.hours.screening import InBatches, OneByOne
from cosim_plant.hours.settled import at_hour, with_profile
from cosim_plant.limits.bounds import Bounds
from cosim_plant.limits.breaches import NONE, OVERLOAD, TRIP, VOLTAGE
from cosim_plant.limits.gauges import Gauges
from cosim_plant.limits.settings import Limits
from cosim_plant.network.sites import Sites
from cosim_plant.opendss.reader import read_feeder
from hourly import OpenDssHours, a_year, on_every_load, profile_of
from support import FEEDERS, INPUTS, PUBLIC, mini, needs_public, read


def screened(kind, network, count, limits=None):
    sites = Sites(network)
    screener = kind(network, sites.ties(), sites.everywhere, limits or Limits())
    return screener, screener.screen(np.arange(1.0, count + 1)).ties


@needs_public
def test_ieee_123_currents_are_opendss():
    feeder, values = PUBLIC / "123Bus" / "IEEE123Switches.dss", a_year()[::131]
    reference = OpenDssHours(feeder, *on_every_load(values))
    _, ties = screened(InBatches, with_profile(read(feeder), profile_of(values)), len(values))
    alike = []
    for case in range(len(values)):
        reference.go_to(case + 1)
        theirs_a = [reference.closing_a("sw7"), reference.closing_a("sw8")]
        alike.append([tie.current_a[case] for tie in ties] == pytest.approx(theirs_a, abs=0.01))
    assert np.mean(alike) >= 0.95


@pytest.mark.parametrize(
    ("limits", "kinds"),
    [
        (Limits(), {NONE, TRIP}),
        (Limits(loading_pct=33), {NONE, OVERLOAD, TRIP}),  # several elements start past this
        (Limits(min_voltage_pu=1.0, max_voltage_pu=1.012, loading_pct=60), {NONE, TRIP}),
        (Limits(min_voltage_pu=1.005), None),
    ],
)
def test_each_hour_is_judged_as_a_run_would_judge_it(limits, kinds):
    network = read(FEEDERS / "riverbend.dss")
    screener, (closings,) = screened(InBatches, network, 24, limits)
    (tie,) = Sites(network).ties()
    for hour in range(1, 25):
        grid = Grid(at_hour(network, hour))
        gauges = Gauges(grid.flow, screener.gauges.points)
        bounds = Bounds.of(limits, gauges, gauges.read(grid.flow.solve()))
        after = grid.just_closed(tie)
        expected = bounds.breach(gauges, gauges.on(after.flow).read(after.volts))
        found = closings.breaches.one(gauges, hour - 1)
        assert (found and (found.kind, found.element)) == (expected and (expected.kind, expected.element))
        if found:
            assert (found.value, found.limit) == pytest.approx((expected.value, expected.limit), rel=1e-6)
    assert kinds is None or set(closings.breaches.kind) == kinds


@pytest.mark.parametrize(
    "name", ["dummy-bus", "one-pole-open", "tie-open-at-both-ends", "four-wire", "zero-ohm-tie", "delta-secondary"]
)
def test_a_low_rank_close_is_a_close_of_any_kind_of_tie(name):
    network = with_profile(read(INPUTS / f"{name}.dss"), profile_of([0.2, 1, 2.5, 1, 5]))
    limits = Limits(min_voltage_pu=0.99, loading_pct=20)
    pairs = zip(screened(InBatches, network, 5, limits)[1], screened(OneByOne, network, 5, limits)[1], strict=True)
    for ours, alone in pairs:
        assert np.array(ours[:3]) == pytest.approx(np.array(alone[:3]), abs=1e-3, nan_ok=True)
        assert ours.breaches.kind.tolist() == alone.breaches.kind.tolist()
        assert ours.breaches.severity == pytest.approx(alone.breaches.severity, abs=1e-5)


def test_a_close_that_pulls_the_voltage_down_is_found_at_the_hours_that_it_does(tmp_path):
    feeder = mini(tmp_path, "Edit Load.b2 kw=9000 kvar=4000", "BatchEdit Line..* normamps=5000")
    network = with_profile(read_feeder(feeder), profile_of([0.1, 2]))
    screener, (closings,) = screened(InBatches, network, 2)
    assert closings.breaches.kind.tolist() == [NONE, VOLTAGE]
    assert closings.breaches.one(screener.gauges, 1).element.startswith("a2.")
