"""`cosim powerflow`: every node's voltage, as the feeder's file leaves it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cosim.feeder import FeederLike
from cosim.hours import feeder_at
from cosim.record.plain import OPTIONAL, Result, plain
from cosim.record.wording import figures
from cosim.tables import Table, data_frame
from cosim_plant.network.topology import supplied

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class NodeVoltage:
    """One node's voltage to ground. The linear model's is there only if it was asked for."""

    bus: str
    node: int
    volts: float
    pu: float
    angle_deg: float
    live: bool
    linear_pu: float | None = field(default=None, metadata=OPTIONAL)
    linear_angle_deg: float | None = field(default=None, metadata=OPTIONAL)

    @property
    def name(self) -> str:
        """`bus.number`."""
        return f"{self.bus}.{self.node}"


@dataclass(frozen=True)
class LinearError:
    """The linear model's worst errors, and their nodes."""

    pu: float
    pu_at: str
    angle_deg: float
    angle_deg_at: str

    def __str__(self) -> str:
        return (
            f"The linear model's worst errors: {self.pu:.5f} pu in magnitude at {self.pu_at}, "
            f"and {self.angle_deg:.4f}° in angle at {self.angle_deg_at}."
        )


@dataclass(frozen=True, repr=False)
class PowerFlowResult(Result):
    """A feeder's node voltages."""

    nodes: list[NodeVoltage]
    warnings: list[str]
    worst_error: LinearError | None = field(default=None, metadata=OPTIONAL)

    def __repr__(self) -> str:
        return str(self.table())

    def table(self) -> Table:
        """What the command prints."""
        columns = {"Volts": ("volts", 2), "pu": ("pu", 5), "Angle (°)": ("angle_deg", 4)}
        if self.worst_error:
            columns |= {"Linear pu": ("linear_pu", 5), "Linear angle (°)": ("linear_angle_deg", 4)}
        rows = []
        for node in self.nodes:
            cells = [figures([getattr(node, name)], decimals) for name, decimals in columns.values()]
            rows.append([node.name, *cells, "" if node.live else "dead"])
        return Table(["Node", *columns, ""], rows)

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each node."""
        return data_frame(plain(self.nodes))


def powerflow(
    feeder: FeederLike, *, linear: bool = False, hour: float | None = None, profile: str | Path | None = None
) -> PowerFlowResult:
    """Solve a feeder's exact power flow. `linear` sets LinDist3Flow's voltages beside the exact ones."""
    feeder = feeder_at(feeder, hour, profile)
    network, grid = feeder.network, feeder.solved()
    volts = grid.volts[:-1] + 0.0  # −0 would give a dead node an angle of 180°
    v_pu = volts / network.base_v
    live = grid.flow.topology.live[:-1] & (supplied(network, {})[:-1] | ~network.is_phase)
    columns = (network.node_number, np.abs(volts), np.abs(v_pu), np.angle(v_pu, deg=True), live)
    nodes = [NodeVoltage(*row) for row in zip(network.node_bus, *(each.tolist() for each in columns), strict=True)]
    if not linear:
        return PowerFlowResult(nodes, list(network.warnings))
    linear_pu = feeder.linear_flows(grid.load_scale).v_pu[0] + 0.0
    nodes = [
        replace(node, linear_pu=abs(value), linear_angle_deg=float(np.angle(value, deg=True)))
        for node, value in zip(nodes, linear_pu.tolist(), strict=True)
    ]
    miss_pu = np.abs(np.abs(linear_pu) - np.abs(v_pu)) * live
    miss_deg = np.abs(np.angle(linear_pu * v_pu.conj(), deg=True)) * live
    error = LinearError(
        pu=float(miss_pu.max()),
        pu_at=nodes[miss_pu.argmax()].name,
        angle_deg=float(miss_deg.max()),
        angle_deg_at=nodes[miss_deg.argmax()].name,
    )
    return PowerFlowResult(nodes, list(network.warnings), error)
