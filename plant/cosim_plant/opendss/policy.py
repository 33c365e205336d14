"""What a feeder script may do, and how large it may be."""

from pathlib import Path

MAX_NODES = 250_000
MAX_DEPTH = 32
MAX_FILES = 10_000
MAX_BYTES = 200_000_000
MAX_COUNT = 100  # phases, conductors or windings of one element
MAX_SECONDS = 300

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
