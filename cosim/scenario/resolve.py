"""Resolves a scenario against its feeder."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from cosim.errors import InputError, problems_in
from cosim.hours import network_at
from cosim.scenario.forming import with_droops, with_forming
from cosim.scenario.inverters import ders_of, place_all, volt_var_of, with_ders
from cosim.scenario.problems import Problems
from cosim.scenario.remote_devices import remote_devices
from cosim.scenario.schema import FaultTable, Scenario
from cosim.scenario.study import Study
from cosim.threads import one_thread
from cosim_agents.capability import Capability
from cosim_agents.controller.feeder_model import FeederModel
from cosim_agents.der import Der
from cosim_agents.operation import Operation
from cosim_plant import lindist_scope
from cosim_plant.devices.inverter_curves import own_curves, warnings_for_curves, with_own_curves
from cosim_plant.errors import nearest
from cosim_plant.limits.settings import Limits
from cosim_plant.network.model import Network
from cosim_plant.network.points import Point, Points
from cosim_plant.network.sites import Sites, with_tie
from cosim_plant.network.switch import Switch
from cosim_plant.sensors.channels import Channels
from cosim_plant.text_files import locate


def resolve(path: Path, scenario: Scenario, network: Network, known_problems: Sequence[str] = ()) -> Study:
    """The study, or one `InputError` that lists all its problems."""
    problems = Problems(known_problems)
    with problems.under("plant.profile" if scenario.plant.profile else "plant.hour"):
        scenario = _with_whole_profile_path(scenario, path.parent)
        network = network_at(network, scenario.plant.hour, scenario.plant.profile)
    for index, tie in enumerate(scenario.tie):
        with problems.under(f"tie.{index}"):
            network = with_tie(network, tie.name, tie.bus1, tie.bus2, tie.phases and tie.phases.lower())
    network = with_forming(network, scenario.der, problems)
    sites = Sites(network)
    ders = place_all(sites, "der", scenario.der, problems)
    network = with_ders(with_droops(network, ders), ders)
    devices = tuple(ders_of(network, ders, scenario.fault))
    vvcs = place_all(sites, "vvc", scenario.vvc, problems)
    vvc_tables = [each.table.model_copy(update={"response_s": each.table.shape()[1]}) for each in vvcs]
    scenario = scenario.model_copy(update={"der": [each.table for each in ders], "vvc": vvc_tables})
    curves = own_curves(network)
    plan = tuple(_plan(sites, scenario, problems))
    feeder = FeederModel(
        network=network,
        der=Points.of(point for each in ders for point in each.points),
        capability=Capability(tuple(der.limits for der in devices)),
        volt_var=with_own_curves(volt_var_of(vvcs), curves),
        limited=sites.everywhere,
        switches={operation.switch.name: operation.switch for operation in plan},
        controls_act=scenario.plant.controls,
        protection_acts=scenario.plant.protection,
        limits=Limits(**scenario.limits.model_dump()),
        remote_devices=remote_devices(network, scenario.controller, problems),
        remote_silence_s=max(FeederModel.remote_silence_s, 4 * scenario.controller.period_s),
    )
    pmu_points = [*_pmu_points(sites, scenario, plan, devices, problems), *feeder.volt_var.points.each]
    study = Study(
        name=path.stem,
        scenario=scenario,
        feeder=feeder,
        plan=plan,
        ders=devices,
        vvc_response_s=(
            *(each.table.shape()[1] for each in vvcs for _ in each.points),
            *(each.response_s for each in curves for _ in each.points),
        ),
        channels=Channels(pmu_points, feeder.switches.values(), network.frequency_hz),
        warnings=(*network.warnings, *warnings_for_curves(network)),
    )
    with one_thread():  # on a busy machine, BLAS's threads spend far longer waiting for each other than solving
        _check(study, sites, problems)
    if problems:
        raise problems_in(path.name, problems)
    return study


def _with_whole_profile_path(scenario: Scenario, folder: Path) -> Scenario:
    if (name := scenario.plant.profile) is None:
        return scenario
    if (found := locate(folder, name)) is None:
        raise InputError(f"cannot find '{name[:200]}' from {folder}")
    return scenario.model_copy(update={"plant": scenario.plant.model_copy(update={"profile": found.as_posix()})})


def _check(study: Study, sites: Sites, problems: Problems) -> None:
    for index, fault in enumerate(study.scenario.fault):
        with problems.under(f"fault.{index}.target"):
            _check_target(study, sites, fault)
    with problems.under("controller"):
        _check_bands_meet(study.scenario)
    if study.scenario.controller.model == "lindist3flow":
        with problems.under("controller.model"):
            lindist_scope.check(study.feeder.grid())
    if not problems:
        with problems.under("feeder"):
            study.feeder.grid(one_off=True).settle()


def _check_bands_meet(scenario: Scenario) -> None:
    own, limits = scenario.controller, scenario.limits
    if "min_voltage_pu" in own.model_fields_set and own.min_voltage_pu >= limits.max_voltage_pu:
        raise InputError(
            f"min_voltage_pu ({own.min_voltage_pu}) is not below limits.max_voltage_pu ({limits.max_voltage_pu})"
        )
    if "max_voltage_pu" in own.model_fields_set and own.max_voltage_pu <= limits.min_voltage_pu:
        raise InputError(
            f"max_voltage_pu ({own.max_voltage_pu}) is not above limits.min_voltage_pu ({limits.min_voltage_pu})"
        )


def _plan(sites: Sites, scenario: Scenario, problems: Problems) -> Iterator[Operation]:
    switches: dict[str, Switch] = {}
    closed: dict[str, bool] = {}
    opened = {table.open for table in scenario.operation}
    for index, table in enumerate(scenario.operation):
        name = table.close or table.open or ""
        close = table.close is not None
        if name not in sites.network.lines and any(tie.name == name for tie in scenario.tie):
            continue  # that [[tie]] has its problem listed already
        with problems.under(f"operation.{index}.{'close' if close else 'open'}"):
            switch = switches.setdefault(name, sites.switch(name, every_phase=name in opened))
            _check_can_move(sites, switch, close, closed.get(name))
            closed[name] = close
            yield Operation(switch, close, table.at_s, table.timeout_s, table.max_current_a)


def _check_can_move(sites: Sites, switch: Switch, close: bool, left_closed: bool | None) -> None:
    """`left_closed` is how an earlier operation leaves it, if one does."""
    if switch.level_mismatch:
        raise InputError(switch.level_mismatch)
    element = sites.network.elements[switch.element]
    if left_closed is not None:
        is_there_already = left_closed == close
    elif close:
        is_there_already = not element.is_open
    else:
        is_there_already = element.closes_to is not None or not element.conducting[switch.conductors].any()
    if is_there_already:
        ties = [tie.name for tie in sites.ties()] if close and left_closed is None else []
        listed = f"; the open switches are {', '.join(ties[:12])}" if ties else ""
        raise InputError(f"'{switch.name}' is already {'closed' if close else 'open'} at that point{listed}")


def _pmu_points(
    sites: Sites, scenario: Scenario, plan: Sequence[Operation], ders: Sequence[Der], problems: Problems
) -> Iterator[Point]:
    for index, bus in enumerate(scenario.pmu.buses):
        with problems.under(f"pmu.buses.{index}"):
            yield from sites.points(bus)
    ends = [bus for operation in plan for bus in (operation.switch.bus1, operation.switch.bus2)]
    for bus in [*ends, *(der.bus for der in ders), *(vvc.bus for vvc in scenario.vvc)]:
        yield from sites.points(bus)


def _check_target(study: Study, sites: Sites, fault: FaultTable) -> None:
    network = sites.network
    if fault.kind == "breaker_stuck":
        sites.switch(fault.target)
        return
    if fault.kind == "link_down":
        what, valid = "link", {"controller"}
    elif fault.kind == "der_stuck":
        what, valid = (
            "DER at bus",
            {der.bus for der in study.ders} | {der.element for der in study.scenario.der if der.element},
        )
    elif fault.kind == "load_step":
        loaded = network.loads.plus[network.loads.varies].tolist()
        what, valid = "variable load at bus", {"all", *(network.node_bus[node] for node in loaded)}
    else:
        what, valid = "PMU at bus", set(study.channels.buses)
    if fault.target not in valid:
        raise InputError(f"there is no {what} '{fault.target}'{nearest(fault.target, sorted(valid))}")
