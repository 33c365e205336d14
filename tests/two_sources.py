"""A small feeder with two substations, for tests of verdicts, least effort and taps."""

from support import scenario_on

RELAY = "relay = { max_angle_deg = 10, max_voltage_pu = 0.1, max_open_current_a = 900 }"
CLOSE = 'operation = [{ close = "tie", timeout_s = 40 }]'
TRANSFER = 'operation = [{ close = "tie", timeout_s = 40 }, { open = "e2" }]'
CURVE = "New TCC_Curve.inverse npts=4 c_array=[1 1.5 3 20] t_array=[3 1.5 0.5 0.1]"
BASE = """Clear
New Circuit.pair bus1=westhv basekv=69 pu=1.02 mvasc3=1000 mvasc1=900
New Vsource.east bus1=easthv basekv=69 pu=1.02 mvasc3=1000 mvasc1=900
New Transformer.west buses=[westhv w0] conns=[delta wye] kvs=[69 12.47] kvas=[12000 12000] xhl=7
New Transformer.east buses=[easthv e0] conns=[delta wye] kvs=[69 12.47] kvas=[12000 12000] xhl=7
New Linecode.oh nphases=3 units=km r1=0.2 x1=0.4 r0=0.5 x0=1.2 normamps=450
New Line.w1 bus1=w0 bus2=w1 linecode=oh length=1.5 units=km
New Line.w2 bus1=w1 bus2=w2 linecode=oh length=1 units=km
New Line.e1 bus1=e0 bus2=e1 linecode=oh length=1 units=km
New Line.e2 bus1=e1 bus2=e2 linecode=oh length=1.5 units=km
New Load.w1 bus1=w1 kv=12.47 kw=1100 kvar=350 vminpu=0.7
New Load.w2 bus1=w2.1 phases=1 kv=7.2 kw=200 kvar=60 vminpu=0.7
New Load.e1 bus1=e1 kv=12.47 kw=700 kvar=200 vminpu=0.7
New Load.e2 bus1=e2 kv=12.47 kw=1400 kvar=500 vminpu=0.7
New Line.tie bus1=w2 bus2=e2 linecode=oh length=0.05 units=km
Open Line.tie 2
"""


def apart(degrees):
    return f"Edit Vsource.east angle={-degrees}"


def regulator(side, volts, delay_s=5):
    return (
        f"New RegControl.{side} transformer={side} winding=2 vreg={volts} band=2 ptratio=60 delay={delay_s} tapdelay=1"
    )


def pair(folder, *lines, plan=CLOSE):
    """The scenario's path. Its feeder is beside it."""
    end = ["Set voltagebases=[69 12.47]", "CalcVoltageBases", "Set maxcontroliter=100", "Solve"]
    feeder = folder / f"pair{len(list(folder.glob('*.dss')))}.dss"  # feeders are read once for each path
    feeder.write_text("\n".join([BASE, CURVE, *lines, *end]))
    return scenario_on(feeder, f"duration_s = 15\nplant.load_wander_pct = 0\n{RELAY}\n{plan}")


def actions(summary, device=None):
    return [step["action"] for step in summary["steps"] if device in (None, step["device"])]


def peak_a(reference, element):
    """The worst conductor of an element in OpenDSS, solved afresh."""
    reference.volts()
    reference.circuit.SetActiveElement(element)
    return reference.circuit.ActiveCktElement.CurrentsMagAng[::2].max()
