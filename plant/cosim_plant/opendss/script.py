"""Flattens a script and all that it redirects to into commands that only build and solve a circuit.

OpenDSS never sees the user's text. Every command, option and property is spelled out and checked against what is
allowed, so no abbreviation, position or variable can reach one that writes a file or starts a program.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path
from typing import NamedTuple

from cosim_plant.errors import InputError, nearest
from cosim_plant.network.files import InputFile
from cosim_plant.opendss import old_names, policy
from cosim_plant.opendss.syntax import Names, Token, numbered_lines, tokens
from cosim_plant.opendss.variables import UnusableValue, Variables
from cosim_plant.text_files import Search, read_text, search, sha256_of


class Vocabulary(NamedTuple):
    commands: Names
    options: Names
    properties: Mapping[str, Names]  # by class


class Command(NamedTuple):
    text: str
    origin: str
    kind: str = ""  # the class that its properties were checked against
    optional: bool = False  # a snapshot can do without it, so its failure is only a warning


@dataclass
class Script:
    commands: list[Command] = field(default_factory=list)
    data_files: dict[Path, str] = field(default_factory=dict)  # the plain name that the commands use for each
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    rated: set[str] = field(default_factory=set)  # objects that were given a current rating; `class.*` for a batch
    files: dict[Path, InputFile] = field(default_factory=dict)  # all that were read
    searches: set[Search] = field(default_factory=set)  # for every file and folder that was named
    lists_bases: bool = False
    warnings: list[str] = field(default_factory=list)


def flatten(path: Path, vocabulary: Vocabulary) -> Script:
    reader = _Reader(vocabulary)
    reader.read(path.resolve())
    return reader.script


def _pattern(text: str) -> str:
    """A `BatchEdit` pattern keeps its case, since `\\D` is not `\\d`. OpenDSS folds only ASCII, so we fold the rest."""
    return "".join(letter if letter.isascii() else letter.lower() for letter in text)


class _Reader:
    def __init__(self, vocabulary: Vocabulary) -> None:
        self.words, self.script = vocabulary, Script()
        self.stack: list[Path] = []
        self.folder = Path()
        self.origin = ""
        self.kind = ""  # of the active element, which `~` continues. OpenDSS knows best which element that is
        self.name = ""  # the last that the script named
        self.default_kind = ""  # for a name that is given without its class
        self.snapshot_mode = True
        self.variables = Variables({*vocabulary.properties, *old_names.CLASSES, "circuit"})
        self.nodes = policy.NodeCount()
        self.bytes_left, self.files_left = policy.MAX_BYTES, policy.MAX_FILES

    def fail(self, problem: str) -> InputError:
        return InputError(f"{self.origin}: {problem}")

    def warn(self, problem: str) -> None:
        self.script.warnings.append(f"{self.origin}: {problem}")

    def emit(self, *parts: object) -> None:
        self.script.commands.append(Command(" ".join(map(str, parts)).lower(), self.origin))

    def note_file(self, path: Path) -> None:
        if path not in self.script.files:
            self.script.files[path] = InputFile(str(path), sha256_of(path))

    def text_of(self, path: Path) -> str:
        if path.stat().st_size <= policy.MAX_BYTES:
            self.note_file(path)  # first, so that the hash is never of newer bytes than were read
        text = read_text(path, policy.MAX_BYTES)
        self.bytes_left, self.files_left = self.bytes_left - len(text), self.files_left - 1
        if self.bytes_left < 0 or self.files_left < 0:
            raise self.fail(f"past the limit of {policy.MAX_FILES:,} files and {policy.MAX_BYTES:,} bytes in all")
        return text

    def read(self, path: Path) -> None:
        if path in self.stack:
            raise self.fail(f"{path.name} redirects to itself: " + " -> ".join(p.name for p in [*self.stack, path]))
        if len(self.stack) > policy.MAX_DEPTH:
            raise self.fail(f"redirects are nested past the limit of {policy.MAX_DEPTH}")
        self.stack.append(path)
        self.folder = path.parent
        for number, line in numbered_lines(self.text_of(path)):
            self.origin = f"{path.name}, line {number}"
            if given := tokens(line):
                try:
                    self.interpret(given)
                except UnusableValue as error:
                    raise self.fail(str(error)) from None
        self.stack.pop()

    def interpret(self, given: list[Token]) -> None:
        first = self.variables.substitute(given[0])
        if not first.name and self.words.commands.full(first.value) == "var":
            for token in given[1:]:
                self.variables.define(token)
            return
        rest = [self.variables.substitute(token) for token in given[1:]]
        if first.name not in ("", "command"):  # class.name.property=value
            target, _, name = first.name.rpartition(".")
            target = self.variables.substitute(Token("", target, '"')).value
            self.define("edit" if target else "more", target, [first._replace(name=name), *rest])
            return
        command = self.words.commands.full(first.value)
        if command is None:
            raise self.fail(f"unknown command '{first.value[:40]}'{nearest(first.value, self.words.commands.names)}")
        if command in ("new", "edit", "batchedit", "select", "redirect", "compile") and not rest:
            raise self.fail(f"'{command}' needs a name")
        self.obey(command, rest)

    def obey(self, command: str, rest: list[Token]) -> None:
        match command:
            case "new" | "edit" | "batchedit":
                self.define(command, rest[0].value, rest[1:])
            case "more" | "m" | "~":
                self.define("more", "", rest)
            case "select":
                self.select(rest[0].value)
            case "?" | "dump" | "formedit" | "nodelist":
                self.select_in_passing(command, rest[0].value if rest else "")
            case "enable" | "disable" | "open" | "close":
                self.operate(command, rest)
            case "redirect" | "compile":
                self.redirect(rest[0].value, stay=command == "compile")
            case "set" | "solve" | "solveall":
                self.set_options(rest)
                if command != "set" and self.snapshot_mode:
                    self.emit("solve")
            case "cd":
                self.change_folder(rest[0].value if rest else ".")
            case "buscoords" | "latlongcoords":
                self.read_coordinates(rest[0].value if rest else "", swap=command == "latlongcoords")
            case "setbusxy":
                self.place([token.value for token in rest], swap=False)
            case "clear" | "clearall":
                self.snapshot_mode, self.script.lists_bases, self.script.rated = True, False, set()
                self.nodes = policy.NodeCount()
                self.emit("clear")
            case "estimate":
                self.emit("allocateloads")
            case _ if command in policy.COMMANDS:
                self.emit(command, *self.with_files(rest))
            case _ if command not in policy.REPORTS:
                self.warn(f"'{command}' was not run")

    def parse_name(self, target: str) -> tuple[str, str]:
        """The class and name in `class.name`. The name keeps its letter case."""
        kind, dot, name = target.partition(".")
        if not dot:
            kind, name = self.default_kind, target
        kind = old_names.CLASSES.get(kind.lower(), kind.lower())
        if '"' in name or (kind != "circuit" and kind not in self.words.properties):
            raise self.fail(f"cannot tell the class of '{target[:60]}'{nearest(kind, self.words.properties)}")
        return kind, name

    def activate(self, kind: str, name: str) -> None:
        self.kind = self.default_kind = kind
        self.name = name.lower()

    def select(self, target: str) -> None:
        kind, name = self.parse_name(target)
        if kind != "circuit":
            self.activate(kind, name)
            text = f'batchedit "{kind}..*"' if name == "*" else f'select "{kind}.{self.name}"'
            self.script.commands.append(Command(text, self.origin, optional=True))

    def select_in_passing(self, command: str, target: str) -> None:
        """A report on one element leaves that element active."""
        if command == "?":
            target = target.rpartition(".")[0]
        kind, dot, _ = target.lower().partition(".")
        if dot and kind in self.words.properties:
            self.select(target)

    def operate(self, command: str, given: list[Token]) -> None:
        """Enable, disable, open or close an element, which becomes the active one."""
        if not given:
            return
        kind, name = self.parse_name(given[0].value)
        self.default_kind = kind if kind != "circuit" else self.default_kind
        if kind != "circuit" and name != "*":
            self.activate(kind, name)
        self.emit(command, f'"{kind}.{name}"', *given[1:])

    def define(self, verb: str, target: str, given: list[Token]) -> None:
        """Pass on a `new`, `edit`, `batchedit` or `more`."""
        if verb == "more":
            if not self.kind:
                raise self.fail("there is no element for this line to continue")
            head = verb
        else:
            kind, name = self.parse_name(target)
            if kind == "circuit" and verb != "new":
                self.warn("OpenDSS ignores an edit of the circuit, and so do we; edit Vsource.source instead")
                return
            head = f'{verb} "{kind}.{_pattern(name) if verb == "batchedit" else name.lower()}"'
            self.activate(*(("vsource", "source") if kind == "circuit" else (kind, name)))
        properties = " ".join(map(str, self.checked(verb, given))).lower()
        self.script.commands.append(Command(f"{head} {properties}", self.origin, self.kind, self.kind in policy.SHAPES))

    def checked(self, verb: str, given: list[Token]) -> Iterator[Token]:
        """The active element's properties that may reach OpenDSS, each under its full name."""
        label = f"{self.kind}.{self.name}"
        names = self.words.properties[self.kind]
        try:
            given = list(names.spell_out(list(old_names.modernised(self.kind, names, given, self.warn))))
        except KeyError as error:
            word = error.args[0][:40]
            raise self.fail(f"{label} has no property '{word}'{nearest(word, names.names)}") from None
        for token in given:
            if token.name in policy.LIBRARIES and token.value.lower() != "none":
                raise self.fail(f"{label} loads a program library through {token.name}, which is not supported")
            if token.name in ("normamps", "ratings"):
                self.script.rated.add(f"{self.kind}.*" if verb == "batchedit" else label)
            elif token.name in policy.COUNTS and token.value.isdecimal() and float(token.value) > policy.MAX_COUNT:
                raise self.fail(f"{label} has {token.name}={token.value[:20]}; the limit is {policy.MAX_COUNT}")
        if self.nodes.note(label, (token[:2] for token in given)) > policy.MAX_NODES:
            raise self.fail(f"the feeder is past the limit of {policy.MAX_NODES:,} nodes")
        return self.with_files([token for token in given if policy.allows(self.kind, token.name, token.value)])

    def set_options(self, given: list[Token]) -> None:
        try:
            given = list(self.words.options.spell_out(given))
        except KeyError as error:
            self.warn(f"unknown option '{error.args[0][:40]}' was left out")
            given = list(self.words.options.spell_out([t for t in given if self.words.options.full(t.name)]))
        for token in given:
            if token.name == "mode":
                self.snapshot_mode = "snapshot".startswith(token.value.lower())
                if self.snapshot_mode:
                    self.emit("set mode=snapshot")
                else:
                    self.warn(f"solves in mode '{token.value[:20]}' were not run; the feeder is taken as a snapshot")
            elif token.name == "datapath":
                self.change_folder(token.value)
            elif token.name in ("object", "element"):
                self.select(token.value)
            elif token.name in ("class", "type"):
                self.default_kind = token.value
            elif token.name in policy.OPTIONS:
                self.script.lists_bases |= token.name == "voltagebases"
                self.emit("set", *self.with_files([token]))
            elif token.name not in policy.REPORT_OPTIONS:
                self.warn(f"the option '{token.name}' was left out")

    def change_folder(self, name: str) -> None:
        if (folder := self.locate(name)) and folder.is_dir():
            self.folder = folder

    def locate(self, name: str) -> Path | None:
        self.script.searches.add(sought := search(self.folder, name))
        return Path(sought.found) if sought.found else None

    def find(self, name: str, suffix: str = "") -> Path | None:
        """The named file. A path from another machine is sought here by ever shorter tails."""
        parts = name.replace("\\", "/").split("/")
        foreign = re.match(r"[A-Za-z]:|[/\\]", name) and len(parts) < 40
        for start in range(len(parts) if foreign else 1):
            for ending in ("", suffix):
                if (path := self.locate("/".join(parts[start:]) + ending)) and path.is_file():
                    if start:
                        self.warn(f"'{name}' does not exist here; {'/'.join(parts[start:])} was read in its place")
                    return path
        return None

    def redirect(self, name: str, stay: bool) -> None:
        if (path := self.find(name, ".dss")) is None:
            raise self.fail(f"cannot find the file '{name[:200]}'")
        folder = self.folder
        self.read(path)
        self.folder = path.parent if stay else folder
        for variable in ("@lastfile", "@lastcompilefile" if stay else "@lastredirectfile"):
            self.variables.define(Token(variable, str(path), '"'))

    def with_files(self, given: list[Token]) -> Iterator[Token]:
        """The tokens, with each data file that they name replaced by the name of our copy."""
        for token in given:
            if token.name in policy.DATA_FILES:
                if alias := self.data_file(token.value):
                    yield Token(token.name, alias)
            elif "=" in token.value and (inner := tokens(token.value)) and policy.names_file(inner[0].name):
                if alias := self.data_file(inner[0].value):
                    yield token._replace(value=" ".join(map(str, [Token(inner[0].name, alias), *inner[1:]])))
            else:
                yield token

    def data_file(self, name: str) -> str | None:
        if (path := self.find(name)) is None:
            if self.kind not in policy.SHAPES:
                raise self.fail(f"cannot find the file '{name[:200]}'")
            self.warn(f"cannot find '{name[:200]}', so {self.kind}.{self.name} is empty")
            return None
        if path not in self.script.data_files and path.stat().st_size > policy.MAX_BYTES:
            raise self.fail(f"{path.name} is larger than the limit of {policy.MAX_BYTES:,} bytes")
        self.note_file(path)
        return self.script.data_files.setdefault(path, f"data{len(self.script.data_files)}{policy.plain_suffix(path)}")

    def read_coordinates(self, name: str, swap: bool) -> None:
        if (path := self.find(name)) is None:
            self.warn(f"cannot find the coordinates file '{name[:200]}'; the map will be laid out without it")
            return
        for _, line in numbered_lines(self.text_of(path)):
            self.place([token.value for token in tokens(line.replace(";", ","))], swap)

    def place(self, row: list[str], swap: bool) -> None:
        with suppress(ValueError, IndexError):  # a heading, or a bus with no position
            x, y = float(row[1]), float(row[2])
            if isfinite(x) and isfinite(y):
                self.script.coordinates[row[0].lower()] = (y, x) if swap else (x, y)
