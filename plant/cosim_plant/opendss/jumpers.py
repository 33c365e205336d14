"""Gives a switch or jumper that has no impedance a little, since OpenDSS must invert it."""

from collections.abc import Container, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cosim_plant.arrays import Floats

_JUMPER_OHM = 1e-6
_LEAST_OHM = 5e-10  # below this, rounding in the voltages at its ends is a current that shows
_SINGULAR = 1e-12  # a matrix's smallest singular value, as a share of its largest


@contextmanager
def keeping_active(dss: Any) -> Iterator[None]:
    """For our own commands in the middle of a script, whose next line may continue the active element."""
    name = dss.ActiveCircuit.ActiveDSSElement.Name
    yield
    if name:
        dss.Text.Command = f'select "{name}"'


def give_jumpers_impedance(dss: Any, warnings: list[str], among: Container[str] | None = None) -> bool:
    """Mend every such line and reactor, or only the lines named. Whether there was one."""
    if not dss.NumCircuits:
        return False
    with keeping_active(dss):
        edits = dict(_line_edits(dss.ActiveCircuit, among)) | dict(_reactor_edits(dss.ActiveCircuit))
        for name, properties in edits.items():
            dss.Text.Command = f'edit "{name}" {properties}'
    if edits:
        first, *others = edits
        who = f"{first} and {len(others)} more have" if others else f"{first} has"
        warnings.append(f"{who} no impedance, or too little to solve; a micro-ohm was added to each conductor")
    return bool(edits)


def may_hide_a_jumper(dss: Any) -> bool:
    """Whether the matrix just solved has so large an admittance that OpenDSS's answer is mostly rounding."""
    matrix = dss.YMatrix.GetCompressedYMatrix(False)
    return matrix is not None and bool(np.abs(matrix[0]).max() > 0.3 / _LEAST_OHM)


def _line_edits(circuit: Any, among: Container[str] | None) -> Iterator[tuple[str, str]]:
    line = circuit.Lines
    for place in range(line.Count):  # by place, since OpenDSS inverts the impedance of a disabled line too
        line.idx = place + 1
        name = f"line.{line.Name.lower()}"
        if among is not None and name not in among:
            continue
        shape, length = (line.Phases, line.Phases), line.Length
        if length:
            r_ohm, x_ohm, c_nf = (length * each.reshape(shape) for each in (line.Rmatrix, line.Xmatrix, line.Cmatrix))
        else:
            r_ohm = x_ohm = c_nf = np.zeros(shape)
        if not np.isfinite([r_ohm, x_ohm, c_nf]).all():
            continue
        sizes_ohm = np.linalg.svd(r_ohm + 1j * x_ohm, compute_uv=False)
        if sizes_ohm[-1] < min(max(_LEAST_OHM, _SINGULAR * sizes_ohm[0]), _JUMPER_OHM / 2):
            r_ohm = r_ohm + _JUMPER_OHM * np.eye(line.Phases)
            yield name, f"rmatrix={_text(r_ohm)} xmatrix={_text(x_ohm)} cmatrix={_text(c_nf)} units=none length=1"


def _reactor_edits(circuit: Any) -> Iterator[tuple[str, str]]:
    for reactor in circuit.Reactors:
        if abs(complex(reactor.R, reactor.X)) < _LEAST_OHM:
            yield f"reactor.{reactor.Name.lower()}", f"r={_JUMPER_OHM} x=0"


def _text(matrix: Floats) -> str:
    rows = (" ".join(map(repr, row[: at + 1])) for at, row in enumerate(matrix.tolist()))
    return f"[{' | '.join(rows)}]"
