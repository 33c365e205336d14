"""Classes, properties and values from before OpenDSS 9 of 2020, which replaced its inverter and storage models."""

from collections.abc import Callable, Iterable, Iterator

from cosim_plant.opendss.syntax import Names, Token

# The new models had these names while the old ones were still there.
CLASSES = {f"{kind}2": kind for kind in ("pvsystem", "storage", "invcontrol", "storagecontroller", "expcontrol")}

_VAR_LIMITS = {"kvarlimit": "kvarmax", "kvarlimitneg": "kvarmaxabs"}
_RENAMED = {
    "invcontrol": {"vv_refreactivepower": "refreactivepower"},
    "pvsystem": {"pctpmpp": "%pmpp", **_VAR_LIMITS},
    "storage": _VAR_LIMITS,
}
_WITHDRAWN = {
    "generator": ("rneut", "xneut"),
    "sensor": ("action",),
    # dss-python still lists these two, and at either it drops the rest of the line in silence.
    "indmach012": ("pf",),
    "storage": ("%idlingkvar",),
    "storagecontroller": ("pftarget", "pfband", "%ratekvar", "%participation"),
}
_OLD = {kind: Names([*_RENAMED.get(kind, ()), *_WITHDRAWN.get(kind, ())]) for kind in {*_RENAMED, *_WITHDRAWN}}
_LISTS_OF_ELEMENTS = ("derlist", "element", "monitoredobj", "switchedobj")


def modernised(kind: str, names: Names, given: Iterable[Token], warn: Callable[[str], None]) -> Iterator[Token]:
    """The properties of one line as today's OpenDSS has them. `names` are the class's present ones."""
    for token in given:
        name = names.full(token.name) or (_OLD[kind].full(token.name) if kind in _OLD else None) or token.name
        if name in _WITHDRAWN.get(kind, ()):
            warn(f"OpenDSS no longer takes the {kind} property '{name}', so it alone was left out")
            continue
        if name in _RENAMED.get(kind, ()):
            name = _RENAMED[kind][name]
            token = token._replace(name=name)
        if name == "refreactivepower":
            token = _var_reference(token, warn)
        elif name in _LISTS_OF_ELEMENTS:
            token = _with_new_classes(token)
        yield token


def _var_reference(token: Token, warn: Callable[[str], None]) -> Token:
    """VARAVAL_WATTS, VARMAX_VARS and VARMAX_WATTS have lost their endings."""
    reference, _, priority = token.value.lower().partition("_")
    if (reference, priority[:1]) == ("varmax", "w"):
        warn("VARMAX_WATTS is taken as VARMAX; to put watts before vars, give the PV systems WattPriority=yes")
    return token._replace(value=reference or token.value)


def _with_new_classes(token: Token) -> Token:
    value = token.value.lower()
    for old, new in CLASSES.items():
        value = value.replace(f"{old}.", f"{new}.")
    return token._replace(value=value)
