"""What a feeder script may do, and how large it may be."""

from collections.abc import Iterable
from pathlib import Path

MAX_NODES = 250_000
MAX_DEPTH = 32
MAX_FILES = 10_000
MAX_BYTES = 200_000_000
MAX_COUNT = 100  # phases, conductors or windings of one element
MAX_SECONDS = 300
MAX_MEMORY_BYTES = 8_000_000_000

# Commands that change the circuit and nothing else. All others are handled by name or dropped.
COMMANDS = frozenset(
    {"enable", "disable", "open", "close", "reset", "init", "buildy", "makebuslist", "reprocessbuses"}
    | {"calcvoltagebases", "setkvbase", "setloadandgenkv", "allocateloads", "makeposseq", "reduce", "remove"}
    | {"reconductor", "_initsnap", "_solvenocontrol", "_samplecontrols", "_docontrolactions", "_solvepflow"}
)
SKIPPED_WITH_WARNING = frozenset({"doscmd", "capacity", "distribute", "rephase", "updatestorage", "obfuscate"})
OPTIONS = frozenset(
    {"hour", "sec", "time", "year", "%growth", "frequency", "basefrequency", "defaultbasefrequency"}
    | {"tolerance", "maxiterations", "miniterations", "maxcontroliter", "algorithm", "controlmode"}
    | {"loadmodel", "loadmult", "genmult", "allocationfactors", "cfactors", "numallociterations", "neglectloady"}
    | {"voltagebases", "cktmodel", "earthmodel", "longlinecorrection", "allowduplicates", "%normal", "pricesignal"}
    | {"normvminpu", "normvmaxpu", "emergvminpu", "emergvmaxpu", "reduceoption", "keeplist", "keepload", "zmag"}
)
LIBRARIES = frozenset({"usermodel", "shaftmodel", "dynadll"})
DATA_FILES = frozenset({"csvfile", "sngfile", "dblfile", "pqcsvfile"})
SHAPES = frozenset({"loadshape", "tshape", "priceshape", "spectrum"})  # a snapshot does without their data
COUNTS = frozenset({"phases", "nphases", "nconds", "windings", "numsteps"})

# OpenDSS reads only an action's first letter. The ones left out save files.
_ACTIONS = {"loadshape": "n", "tshape": "", "priceshape": "", "monitor": "", "energymeter": "ar"}


def allows(kind: str, name: str, value: str) -> bool:
    """Whether a property may reach OpenDSS."""
    if name == "action" and kind in _ACTIONS:
        return value[0].lower() in _ACTIONS[kind]
    return name not in ("debugtrace", "memorymapping") and name not in LIBRARIES


def names_file(key: str) -> bool:
    """Whether an array written as `(key=…)` is read from a file."""
    return bool(key) and any(full.startswith(key) or key.startswith(full) for full in ("file", "sngfile", "dblfile"))


def plain_suffix(path: Path) -> str:
    return ".txt" if path.suffix.lower() in (".csv", ".txt") else ""


class NodeCount:
    """Counts the nodes that a script's lines name, so that a huge feeder is refused before OpenDSS builds it.

    It never counts too many: OpenDSS's own count is checked too.
    """

    def __init__(self) -> None:
        self._nodes: set[str] = set()
        self._phases: dict[str, int] = {}  # of each line code
        self._label, self._properties = "", dict[str, str]()

    def note(self, label: str, properties: Iterable[tuple[str, str]]) -> int:
        """Take in one line of an object's definition. Returns the nodes of the objects before it."""
        if label != self._label:
            self._count()
            self._label, self._properties = label, {}
        self._properties.update(properties)
        return len(self._nodes)

    def _count(self) -> None:
        given = self._properties
        text = given.get("phases") or given.get("nphases") or ""
        phases = (
            int(text)
            if text in ("1", "2", "3")
            else self._phases.get(f"linecode.{given.get('linecode', '').lower()}", 1)
        )
        if self._label.startswith("linecode."):
            self._phases[self._label] = phases
        for key in ("bus1", "bus2"):
            if key in given:
                bus, *numbers = given[key].lower().split(".")
                self._nodes.update(f"{bus}.{n}" for n in numbers[:phases] or range(1, phases + 1) if n != "0")
