"""Reads a pandapower network, from its JSON file or from a `pandapowerNet`."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cosim_plant.network.control_settings import PlainBank
from cosim_plant.network.files import InputFile
from cosim_plant.network.loads import LoadTable
from cosim_plant.network.model import Network
from cosim_plant.network.sites import Sites
from cosim_plant.pandapower import labels, scope
from cosim_plant.pandapower.draft import Draft
from cosim_plant.pandapower.injections import add_shunts, injections
from cosim_plant.pandapower.lines import add_impedances, add_lines
from cosim_plant.pandapower.resources import resources
from cosim_plant.pandapower.snapshot import at_snapshot
from cosim_plant.pandapower.sources import add_sources
from cosim_plant.pandapower.switches import Switches
from cosim_plant.pandapower.tables import Tables, as_json
from cosim_plant.pandapower.transformers import add_transformers
from cosim_plant.text_files import read_text, sha256_of

MAX_BYTES = 200_000_000


def read_file(path: Path) -> Network:
    return _build(read_text(path, MAX_BYTES), InputFile(str(path), sha256_of(path)))


def read_net(net: Mapping[str, Any], file_name: str) -> Network:
    text = as_json(net)
    return replace(_build(text, InputFile(file_name, hashlib.sha256(text.encode()).hexdigest())), unsaved_text=text)


def _build(text: str, file: InputFile) -> Network:
    tables = Tables(text, Path(file.path).name)
    scope.refuse_what_cannot_be_built(tables)
    draft = Draft(tables)
    option_warnings = scope.note_what_is_left_out(draft)
    sources = add_sources(draft)
    switches = Switches(draft)
    add_lines(draft, switches)
    switches.add_couplers()
    add_transformers(draft, switches)
    add_impedances(draft)
    add_shunts(draft)
    drawing = injections(draft)

    buses = draft.buses.values()
    source_a = np.zeros(3 * len(buses) + 1, complex)
    for bus, current_a in sources:
        source_a[bus.nodes] += current_a
    unloaded = Network(
        name=tables.settings.text("name")[:200].lower() or Path(file.path).stem.lower(),
        frequency_hz=draft.frequency_hz,
        node_bus=tuple(bus.name for bus in buses for _ in bus.nodes),
        node_number=np.tile([1, 2, 3], len(buses)),
        base_v=np.repeat([bus.phase_v for bus in buses], 3),
        elements=tuple(draft.elements),
        source_a=source_a,
        loads=LoadTable.of(()),
        coordinates=labels.coordinates(draft),
        files=(file,),
        plain_banks=tuple(
            PlainBank(at, 1, np.array([0 * element.y_s, element.y_s]))
            for at, element in enumerate(draft.elements)
            if element.name.startswith("capacitor.shunt")
        ),
        other_names=labels.other_names(draft),
    )
    grounded = Sites(unloaded).grounded
    for each in drawing:
        if each.held_pu:
            draft.note(each.row, "the voltage is held at the snapshot; from then on the MW and Mvar are")
        if len(set(each.drawn_mva)) > 1 and each.row.text("type") != "delta" and not grounded[each.bus.nodes].all():
            draft.note(each.row, "its bus has no path to earth, so its phases a, b and c are taken as ab, bc and ca")
    loads = LoadTable.of([phase for each in drawing for phase in each.phases(grounded)])
    network = replace(
        unloaded, loads=loads, resources=tuple(resources(drawing, loads)), warnings=(*option_warnings, *draft.warnings)
    )
    return at_snapshot(network, [each for each in drawing if each.held_pu])
