"""Each kind of shape, on each kind of element, against OpenDSS's own yearly mode."""

import numpy as np
import pytest

from cosim_plant.errors import InputError
from cosim_plant.hours.playing import ShapePlayer
from cosim_plant.hours.settled import at_hour
from cosim_plant.opendss.reader import read_feeder
from cosim_plant.solver.flow import PowerFlow
from hourly import OpenDssHours
from support import mini

SHAPES = """
New Loadshape.day npts=6 interval=1 mult=[.3 0 .9 1.2 .6 .1]
New Loadshape.year npts=9 interval=1 mult=[.5 .6 .7 .8 .9 1 .4 .3 .2]
New Loadshape.both npts=4 interval=1 mult=[.3 .5 .9 1] qmult=[1 -.5 0 .2]
New Loadshape.quarters npts=10 minterval=15 mult=[.1 .2 .3 .4 .5 .6 .7 .8 .9 1]
New Loadshape.slow npts=3 interval=2 mult=[.2 .6 1]
New Loadshape.edge npts=3 interval=2 mult=[.2 .6 1] interpolation=edge
New Loadshape.uneven npts=4 interval=0 hour=[0 1.5 4 7.3] mult=[.2 1 .4 .7]
New Loadshape.kw npts=3 interval=1 mult=[100 250 40] useactual=yes
New Loadshape.kva npts=3 interval=1 mult=[100 250 40] qmult=[30 0 -20] useactual=yes
New Loadshape.scaled npts=3 interval=1 mult=[100 250 40] action=normalize
New Loadshape.csv npts=5 interval=1 csvfile=points.csv
New Loadshape.column npts=5 interval=1 mult=(file=table.csv col=2 header=yes)
New Loadshape.single npts=5 interval=1 sngfile=points.sng
New Loadshape.double npts=5 interval=1 mult=(dblfile=points.dbl)
New Loadshape.signed npts=7 interval=1 mult=[-1 -.4 0 .02 .5 1 .8]
New Tshape.heat npts=4 interval=1 temp=[10 35 60 80]
New XYcurve.derate npts=3 xarray=[0 25 75] yarray=[1.2 1 .8]
New XYcurve.loss npts=4 xarray=[.1 .2 .4 1] yarray=[.86 .9 .93 .97]
"""
LOADS = [
    *(f"kw=200 kvar=80 daily={name}" for name in ("day", "both", "quarters", "slow", "edge", "uneven", "scaled")),
    *(f"kw=200 kvar=80 yearly={name}" for name in ("csv", "column", "single", "double", "default")),
    *(f"kw=200 kvar=80 daily=day model={model}" for model in range(2, 8)),
    "kw=200 kvar=80 daily=day yearly=year",
    "kw=200 kvar=80 daily=day status=fixed",
    "kw=200 kvar=80",
    "pf=0.9 daily=kw",
    "pf=-0.9 daily=kva",
    "daily=kw kw=50",
    "kw=50 kvar=20 daily=kva conn=delta model=2",
]
GENERATORS = ["kw=300 kvar=90 daily=both", "kw=300 kvar=90 yearly=kva", "kw=90 daily=day status=fixed"]
GENERATORS += [f"kw=300 kvar=90 daily=day model={model}" for model in (2, 4, 7)]
SOLAR = [
    "",
    "pf=0.8",
    "pf=-0.8 wattpriority=yes",
    "pf=0.8 pfpriority=yes",
    "pf=0.8 pfpriority=yes kvarmax=100",
    "kvar=200",
    "kvar=-200 varfollowinverter=yes kvarmaxabs=150",
    "kvar=200 %pminnovars=40 %pminkvarmax=80",
    "%pmpp=70 irradiance=0.9 effcurve=loss p-tcurve=derate tdaily=heat",
    "%cutin=5 %cutout=5",
]
STORAGE = [
    "dispmode=follow",
    "dispmode=follow pf=0.9 %idlingkw=3",
    "dispmode=follow kvar=100 %cutin=10 %cutout=10",
    "dispmode=follow %stored=100",
    "dischargetrigger=0.6 chargetrigger=-0.2 %discharge=70 %charge=40 timechargetrig=3",
    "state=discharging %discharge=50",
]


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    folder, points = tmp_path_factory.mktemp("shapes"), np.array([0.25, 0.5, 1, 0.75, 0.125])
    (folder / "points.csv").write_text("\r\n".join(map(str, points)))
    (folder / "table.csv").write_text("hour,share\n" + "\n".join(f"{k},{p}" for k, p in enumerate(points)))
    points.astype("<f4").tofile(folder / "points.sng")
    points.astype("<f8").tofile(folder / "points.dbl")
    kinds = {
        "Load": ("", LOADS),
        "Generator": ("", GENERATORS),
        "PVSystem": ("kva=400 pmpp=380 daily=day", SOLAR),
        "Storage": ("kwrated=300 kva=310 kwhrated=9000 %stored=60 daily=signed", STORAGE),
    }
    lines = [
        f"New {kind}.x{at} bus1={'ab'[at % 2]}1 kv=12.47 {common} {text}"
        for kind, (common, texts) in kinds.items()
        for at, text in enumerate(texts)
    ]
    return mini(folder, SHAPES, *lines, "Set loadmult=0.8 genmult=0.9")


@pytest.fixture(scope="module")
def network(feeder):
    return read_feeder(feeder)


@pytest.mark.parametrize("hour", [0, 1, 2, 3, 4, 5, 6, 7, 2.5, 3.5, 4.3, 23, 8760])
def test_every_element_draws_what_it_does_in_opendss(feeder, network, hour):
    reference, then = OpenDssHours(feeder), at_hour(network, hour)
    reference.go_to(hour)
    volts = PowerFlow(then).solve()
    reference.volts()
    across_v, current_a, _, _ = then.loads.linearise(volts).T
    ours_kva, theirs_kva = {}, {}
    for name, power_va in zip(then.loads.names, across_v * current_a.conj(), strict=True):
        reference.circuit.SetActiveElement(name)
        ours_kva[name] = ours_kva.get(name, 0) + power_va / 1000
        theirs_kva[name] = reference.circuit.ActiveCktElement.Powers.view(complex).sum()
    assert ours_kva == pytest.approx(theirs_kva, abs=0.01)
    assert reference.error_pu(then, volts) < 1e-6


def test_shapes_play_on_even_from_zero(network):
    then, later = at_hour(network, 2), at_hour(network, 3)
    flow = PowerFlow(then)
    ShapePlayer(then).play(3600.2, flow.scale)
    assert flow.solve() == pytest.approx(PowerFlow(later).solve(), abs=1e-4)


def test_what_cannot_be_played_is_named_only_when_an_hour_is_asked_for(tmp_path):
    lines = ["New Loadshape.lost npts=24 csvfile=nowhere.csv", "New Load.x bus1=a1 kv=12.47 kw=9 daily=lost"]
    with pytest.raises(InputError, match=r"loadshape\.lost is in use"):
        at_hour(read_feeder(mini(tmp_path, *lines)), 1)
    battery = "New Storage.s bus1=a1 kv=12.47 kwrated=100 kwhrated=100 dispmode=follow daily=default"
    network = read_feeder(mini(tmp_path, battery, "Edit Vsource.source daily=default"))
    assert not network.warnings
    assert [text.split()[0] for text in at_hour(network, 1).warnings] == ["storage.s", "vsource.source"]
