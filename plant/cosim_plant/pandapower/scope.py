"""What a pandapower network may hold that we do not model. Each is refused or warned of by name."""

from cosim_plant.errors import InputError
from cosim_plant.pandapower.draft import Draft
from cosim_plant.pandapower.tables import Row, Tables, listed

MAX_NODES = 250_000
MAX_GENERATORS = 500  # that hold a voltage

_MODELLED = (
    *("bus", "line", "switch", "impedance", "trafo", "trafo3w", "ext_grid", "gen", "load", "sgen", "storage", "motor"),
    *("ward", "xward", "shunt", "asymmetric_load", "asymmetric_sgen"),
)
_REFUSED = ("dcline", "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")
_RUNPP_DEFAULTS = {
    "calculate_voltage_angles": True,
    "trafo_model": "t",
    "trafo3w_losses": "hv",
    "switch_rx_ratio": 2,
    "voltage_depend_loads": True,
    **dict.fromkeys(("enforce_q_lims", "enforce_p_lims", "distributed_slack", "consider_line_temperature"), False),
    **dict.fromkeys(("tdpf", "neglect_open_switch_branches", "run_control"), False),
}


def refuse_what_cannot_be_built(tables: Tables) -> None:
    if (count := 3 * len(tables["bus"])) > MAX_NODES:
        raise InputError(f"the network has {count:,} nodes; the limit is {MAX_NODES:,}")
    if (count := len(tables["gen"]) + len(tables["xward"])) > MAX_GENERATORS:
        raise InputError(f"the network has {count:,} gen and xward rows; the limit is {MAX_GENERATORS}")
    if any(row.has("p_kw") and not row.has("p_mw") for row in tables["load"]):
        raise InputError("the network is in pandapower 1's format; load it in a later pandapower, and save it again")
    if rows := [row for table in _REFUSED for row in tables[table] if row.in_service]:
        raise InputError(f"{listed(rows)}: converters and FACTS devices are not modelled; take them out of service")


def _on_buses(tables: Tables, table: str) -> list[Row]:
    """The elements in service in a table that we do not know, if it holds any."""
    try:
        return [row for row in tables[table] if (row.has("bus") or row.has("from_bus")) and row.in_service]
    except InputError:  # a user's own table may have any index
        return []


def note_what_is_left_out(draft: Draft) -> list[str]:
    """Returns the warnings that belong to no row."""
    tables = draft.tables
    for table, words in (
        ("controller", "controllers do not act, as in a plain runpp; taps and outputs stay as they were saved"),
        ("protection", "pandapower's protection devices are not modelled, so their pick-ups are not checked"),
    ):
        for row in tables[table]:
            if row.in_service:
                draft.note(row, words)
    for table in tables.names:
        if table not in _MODELLED and table not in _REFUSED and not table.endswith("_geodata"):
            for row in _on_buses(tables, table):
                draft.note(row, "this kind of element is not modelled, and is left out")
    options = tables.settings.values.get("user_pf_options")
    return [
        f"the network's option {option}={str(options[option])[:20]} is not followed; {default} is used"
        for option, default in _RUNPP_DEFAULTS.items()
        if isinstance(options, dict) and options.get(option, default) != default
    ]
