"""The layout of a system's block diagram: signals on the left, plants on the right."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cosim.report.canvas import shortened

_ROW, _HEAD, _GAP, _LANE, _MARGIN = 18, 44, 22, 9, 14
_LETTER = 6.6
_KIND_ORDER = {"signal": 0, "controller": 1, "fmu": 2}
_LONGEST_NAME = 30


@dataclass
class Block:
    name: str
    kind: str
    source: str
    inputs: list[str]
    outputs: list[str]
    column: int = 0
    x: float = 0
    y: float = 0

    @property
    def height(self) -> float:
        return _HEAD + _ROW * max(len(self.inputs), len(self.outputs), 1) + 2

    @property
    def width(self) -> float:
        ports = sum(max(map(len, side), default=0) for side in (self.inputs, self.outputs))
        letters = max(1.25 * len(self.name), len(self.source), ports + 3)
        return 24 + _LETTER * max(letters, 8)

    def port_y(self, row: int) -> float:
        return self.y + _HEAD + _ROW * (row + 0.5)


@dataclass
class Wire:
    label: str
    delayed: bool
    points: list[tuple[float, float]] = field(default_factory=list)


@dataclass
class Diagram:
    blocks: list[Block]
    wires: list[Wire]
    width: float
    height: float


def lay_out(info: Mapping[str, Any]) -> Diagram:
    """Wires to the next column run between the two; all others go round below the blocks."""
    connections: dict[str, str] = info.get("connections", {})
    blocks, rows = {}, dict[str, int]()
    for name, component in info["components"].items():
        blocks[name], ports = _block(name, component, connections)
        rows |= ports
    ends = {port: (blocks[_owner(out)], blocks[_owner(port)]) for port, out in connections.items()}
    columns = _columns(list(blocks.values()), list(ends.values()))
    bottom = _stack(columns)

    # A signal has one upright lane in each gutter that it crosses, and one below if it needs it.
    gutters: list[list[str]] = [[] for _ in range(len(columns) + 1)]
    below: list[str] = []
    for port, (source, target) in sorted(
        ends.items(), key=lambda item: -item[1][1].port_y(rows[item[0]])
    ):
        lanes = [gutters[source.column + 1], gutters[target.column]]
        for lane in [*lanes, below] if target.column != source.column + 1 else lanes:
            if connections[port] not in lane:
                lane.append(connections[port])
    x, gutter_x = 0.0, []
    for gutter, column in zip(gutters, [*columns, []], strict=True):
        gutter_x.append(x + _MARGIN)
        x += _LANE * len(gutter) + (2.6 * _MARGIN if gutter else 2)
        for block in column:
            block.x = x
        x += max((block.width for block in column), default=0)

    def lane_x(gutter: int, signal: str) -> float:
        return gutter_x[gutter] + _LANE * (
            len(gutters[gutter]) - gutters[gutter].index(signal) - 0.5
        )

    delayed = {delay["input"] for delay in info.get("delays", ())}
    wires = []
    for port, (source, target) in ends.items():
        signal = connections[port]
        out_y, in_y = source.port_y(rows[signal]), target.port_y(rows[port])
        out_x, in_x = lane_x(source.column + 1, signal), lane_x(target.column, signal)
        points = [(source.x + source.width, out_y), (out_x, out_y)]
        if target.column != source.column + 1:
            low = bottom + _LANE * below.index(signal)
            points += [(out_x, low), (in_x, low)]
        points += [(in_x, in_y), (target.x, in_y)]
        wires.append(Wire(f"{port} = {signal}", port in delayed, points))
    return Diagram(list(blocks.values()), wires, x, bottom + _LANE * len(below))


def _owner(port: str) -> str:
    return port.partition(".")[0]


def _block(
    name: str, component: Mapping[str, Any], connections: Mapping[str, str]
) -> tuple[Block, dict[str, int]]:
    """A block, and the row of each port. Of many ports, only the connected ones are shown."""
    used, rows, sides = {*connections, *connections.values()}, dict[str, int](), []
    for side in ("inputs", "outputs"):
        declared = [f"{name}.{port}" for port in component.get(side, ())]
        ends = connections if side == "inputs" else connections.values()
        ports = [port for n, port in enumerate(declared) if port in used or n < 6]
        ports += dict.fromkeys(end for end in ends if _owner(end) == name and end not in declared)
        rows |= {port: row for row, port in enumerate(ports)}
        sides.append([shortened(port.partition(".")[2], _LONGEST_NAME) for port in ports])
    source = str(component.get("source", "")).replace("\\", "/").rpartition("/")[2]
    title, source = shortened(name, _LONGEST_NAME), shortened(source, _LONGEST_NAME + 4)
    kind = "controller" if component.get("compiled") else component["kind"]
    return Block(title, kind, source, sides[0], sides[1]), rows


def _columns(blocks: list[Block], links: list[tuple[Block, Block]]) -> list[list[Block]]:
    """Place each block right of those that feed it. A loop is cut where it enters a controller."""
    feeders = {id(block): [s for s, t in links if t is block and s is not t] for block in blocks}
    waiting, placed = sorted(blocks, key=lambda block: _KIND_ORDER[block.kind]), set[int]()

    def readiness(block: Block) -> tuple[bool, bool]:
        fed = [id(source) in placed for source in feeders[id(block)]]
        return all(fed), any(fed) or "setpoint" in block.inputs

    order = []
    while waiting:
        block = waiting.pop(max(range(len(waiting)), key=lambda n: readiness(waiting[n])))
        earlier = [source.column for source in feeders[id(block)] if id(source) in placed]
        block.column = max(earlier, default=-1) + 1
        placed.add(id(block))
        order.append(block)
    for block in blocks:  # a source stands just before its first user, for a short wire
        if not feeders[id(block)] and (users := [t.column for s, t in links if s is block]):
            block.column = max(min(users) - 1, 0)
    order.sort(key=lambda block: not feeders[id(block)])
    used = sorted({block.column for block in blocks})
    for block in blocks:
        block.column = used.index(block.column)
    return [[block for block in order if block.column == n] for n in range(len(used))]


def _stack(columns: list[list[Block]]) -> float:
    """Give each block its height in its column, and return the first free height below them."""
    bottom = 0.0
    for column in columns:
        y = 2.0
        for block in column:
            block.y, y = y, y + block.height + _GAP
        bottom = max(bottom, y)
    return bottom
