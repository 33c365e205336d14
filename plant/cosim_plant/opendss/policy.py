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


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Every command of OpenDSS is in one of these four sets. One that a later version adds is left out with a warning.
COMMANDS = _words(  # passed on: they change the circuit or what is active in it, and nothing outside
    """more select enable disable open close reset init buildy makebuslist reprocessbuses calcvoltagebases setkvbase
    setloadandgenkv allocateloads makeposseq reduce remove reconductor next sample cleanup finishtimestep updatestorage
    _initsnap _solvenocontrol _samplecontrols _docontrolactions _solvedirect _solvepflow"""
)
INTERPRETED = _words(  # we check and rewrite these, or carry them out ourselves
    """new edit batchedit m ~ redirect compile set solve solveall var cd buscoords latlongcoords setbusxy clear clearall
    estimate ? dump formedit nodelist"""
)
SKIPPED_WITH_WARNING = _words(  # they run a program or a search, write a script, rename everything or start actors
    "doscmd capacity distribute rephase obfuscate newactor clone abort"
)
REPORTS = _words(  # they only tell, draw or save, so no power flow depends on them
    """// save show plot export help comhelp about quit panel get fileedit alignfile cvrtloadshapes top visualize
    voltages puvoltages currents powers totalpowers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses
    totals summary classes userclasses zsc zsc10 zsc012 zscrefresh ysc varvalues varnames variable vdiff nodediff
    di_plot comparecases yearlycurves closedi exportoverloads exportvviolations _showcontrolqueue pstcalc relcalc
    interpolate rotate giscoords addbusmarker clearbusmarkers uuids connect disconnect wait allpceatbus allpdeatbus
    calcincmatrix calcincmatrix_o refine_buslevels calclaplacian"""
)

# The same for the options of `Set`.
OPTIONS = _words(
    """hour sec time year stepsize h number %growth frequency basefrequency defaultbasefrequency tolerance maxiterations
    miniterations maxcontroliter algorithm controlmode loadmodel loadmult genmult allocationfactors cfactors
    numallociterations neglectloady voltagebases cktmodel earthmodel longlinecorrection allowduplicates %normal
    pricesignal pricecurve defaultdaily defaultyearly loadshapeclass normvminpu normvmaxpu emergvminpu emergvmaxpu
    reduceoption keeplist keepload zmag zonelock trapezoidal sampleenergymeters"""
)
INTERPRETED_OPTIONS = _words("mode datapath object element class type")
OPTIONS_SKIPPED_WITH_WARNING = _words("activeactor seasonrating seasonsignal")
REPORT_OPTIONS = _words(  # of reports, plots, the program itself, and the modes that we do not solve in
    """circuit terminal bus editor casename log querylog recorder tracecontrol eventlogdefault demandinterval diverbose
    overloadreport voltexceptionreport showexport showreports concatenatereports registryupdate dssvisualizationtool
    processtime totaltime steptime linetypes numcpus numcores numactors numanodes cpu actorprogress parallel
    random %mean %stddev ldcurve harmonics genkw genpf capkvar addtype autobuslist ueweight lossweight ueregs lossregs
    markercode nodewidth daisysize markswitches switchmarkercode marktransformers transmarkercode transmarkersize
    markcapacitors capmarkercode capmarkersize markregulators regmarkercode regmarkersize markpvsystems pvmarkercode
    pvmarkersize markstorage storemarkercode storemarkersize markfuses fusemarkercode fusemarkersize markreclosers
    reclosermarkercode reclosermarkersize markrelays relaymarkercode relaymarkersize"""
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
