"""The peers' side of each benchmark. Every function returns seconds for one unit of work."""

import multiprocessing
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cosim_plant.arrays import Complexes, Floats
from cosim_plant.network.model import Network


@contextmanager
def _staying_here() -> Iterator[None]:
    here = Path.cwd()
    try:
        yield
    finally:
        os.chdir(here)


def opendss(feeder: Path) -> Any:
    """An engine of its own, with the snapshot solved."""
    from dss import DSS

    dss = DSS.NewContext()
    with _staying_here():
        for command in (f'redirect "{feeder}"', "set maxiterations=200 maxcontroliter=200", "solve"):
            dss.Text.Command = command
    return dss


def opendss_step(feeder: Path, multipliers: Floats) -> float:
    """A warm solve to 1e-8 with the controls held. Only `Solve` is timed, and one multiplier moves every load."""
    dss = opendss(feeder)
    dss.Text.Command = "set controlmode=off tolerance=1e-8"
    solution, total_s = dss.ActiveCircuit.Solution, 0.0
    solution.Solve()
    for multiplier in multipliers.tolist():
        solution.LoadMult = multiplier
        started_s = time.perf_counter()
        solution.Solve()
        total_s += time.perf_counter() - started_s
        assert solution.Converged
    return total_s / len(multipliers)


def power_grid_model_case(network: Network, scales: Floats) -> tuple[float, Floats]:
    """A batch on one thread, by the quicker of its two exact methods, and the voltage magnitudes that it found."""
    import power_grid_model as pgm

    buses, loads = {bus: at for at, bus in enumerate(network.buses)}, network.loads
    lines = [e for e in network.elements if e.kind == "line" and not e.is_open]
    counts = {"node": len(buses), "asym_line": len(lines), "source": 1, "asym_load": 2 * len(loads)}
    data = {kind: pgm.initialize_array("input", kind, count) for kind, count in counts.items()}
    for start, table in zip(np.cumsum([0, *counts.values()]), data.values(), strict=False):
        table["id"] = start + np.arange(len(table))
    data["node"]["u_rated"] = network.base_v[0] * np.sqrt(3)
    data["source"][["node", "status", "u_ref", "sk"]] = 0, 1, 1.0, 1e15
    for row, line in zip(data["asym_line"], lines, strict=True):
        row["from_node"], row["to_node"] = (buses[network.node_bus[node]] for node in line.nodes[:, 0])
        row["from_status"] = row["to_status"] = 1
        row["c0"] = row["c1"] = 0
        z_ohm = np.linalg.inv(line.series_s)
        for i, k in zip(*np.tril_indices(3), strict=True):
            row[f"r_{'abc'[i]}{'abc'[k]}"], row[f"x_{'abc'[i]}{'abc'[k]}"] = z_ohm[i, k].real, z_ohm[i, k].imag
    # Each of our loads is 85 % constant power and 15 % constant impedance, so it becomes two.
    table = data["asym_load"]
    table["node"], table["status"] = np.tile([buses[network.node_bus[node]] for node in loads.plus], 2), 1
    table["type"] = np.repeat([pgm.LoadGenType.const_power, pgm.LoadGenType.const_impedance], len(loads))
    one_phase: Complexes = loads.nominal_va[:, None] * (network.node_number[loads.plus, None] == [1, 2, 3])
    power_va = np.concatenate([0.85 * one_phase, 0.15 * one_phase])
    table["p_specified"], table["q_specified"] = power_va.real, power_va.imag
    update = pgm.initialize_array("update", "asym_load", (len(scales), len(table)))
    cases_va = np.tile(scales, 2)[:, :, None] * power_va
    update["id"], update["p_specified"], update["q_specified"] = table["id"], cases_va.real, cases_va.imag
    model, best_s = pgm.PowerGridModel(data, system_frequency=60), np.inf
    for method in ("iterative_current", "newton_raphson"):
        started_s = time.perf_counter()
        result = model.calculate_power_flow(
            symmetric=False,
            error_tolerance=1e-8,
            calculation_method=method,
            update_data={"asym_load": update},
            threading=-1,
            output_component_types={"node": ["u_pu", "u_angle"]},
        )
        best_s = min(best_s, time.perf_counter() - started_s)
    return best_s / len(scales), result["node"]["u_pu"].reshape(len(scales), -1)


def _federate(index: int, steps: int, port: int, times: Any) -> None:
    import helics as h

    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    h.helicsFederateInfoSetCoreInitString(
        info, f"--federates=1 --loglevel=error --broker_address=tcp://127.0.0.1 --brokerport={port}"
    )
    h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_PERIOD, 1.0)
    federate = h.helicsCreateValueFederate(f"federate{index}", info)
    output = h.helicsFederateRegisterGlobalTypePublication(federate, f"value{index}", "double", "")
    inputs = [
        h.helicsFederateRegisterSubscription(federate, f"value{other}", "") for other in ([0] if index else [1, 2, 3])
    ]
    h.helicsFederateEnterExecutingMode(federate)
    started_s = time.perf_counter()
    for step in range(1, steps + 1):
        h.helicsPublicationPublishDouble(output, step)
        h.helicsFederateRequestTime(federate, step)
        for each in inputs:
            h.helicsInputGetDouble(each)
    times.put(time.perf_counter() - started_s)
    h.helicsFederateDisconnect(federate)


def helics_step(steps: int) -> float:
    """Four processes on the ZeroMQ core: one trades a number with each of the other three, and none does any work."""
    import helics as h

    context, port = multiprocessing.get_context("spawn"), 23500 + 20 * (os.getpid() % 200)
    broker, times = (
        h.helicsCreateBroker("zmq", "", f"-f 4 --loglevel=error --local_interface=tcp://127.0.0.1 --port={port}"),
        context.Queue(),
    )
    federates = [context.Process(target=_federate, args=(index, steps, port, times), daemon=True) for index in range(4)]
    for federate in federates:
        federate.start()
    total_s: float = max(times.get(timeout=120) for _ in federates)
    for federate in federates:
        federate.join()
    h.helicsBrokerDisconnect(broker)
    return total_s / steps


def mosaik_step(steps: int) -> float:
    """The same four, as simulators in one process."""
    import mosaik
    from loguru import logger

    logger.disable("mosaik")
    world = mosaik.World({"Empty": {"python": "empty_simulator:Empty"}}, skip_greetings=True, configure_logging=False)
    with world:
        plant, *others = (world.start("Empty").Model() for _ in range(4))
        for other in others:
            world.connect(plant, other, ("out", "in"))
            world.connect(other, plant, ("out", "in"), time_shifted=True, initial_data={"out": 0})
        started_s = time.perf_counter()
        world.run(until=steps, print_progress=False)
        return (time.perf_counter() - started_s) / steps
