"""Cycles and orders in directed graphs, given as ``{node: the nodes that it needs first}``."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any, TypeVar

Node = TypeVar("Node", bound=Hashable)


def reachable(graph: Mapping[Node, Iterable[Node]], starts: Iterable[Node]) -> set[Node]:
    """Everything that the starts need, directly or not."""
    found: set[Node] = set()
    pending = list(starts)
    while pending:
        fresh = set(graph.get(pending.pop(), ())) - found
        found |= fresh
        pending += fresh
    return found


def cycles(graph: Mapping[Node, Iterable[Node]]) -> list[list[Node]]:
    """Each largest group of nodes that all need each other, in the graph's own order."""
    try:
        TopologicalSorter(graph).prepare()
    except CycleError:
        needs = {node: reachable(graph, [node]) for node in graph}
        groups = {
            tuple(other for other in graph if other in needs[node] and node in needs[other]): None
            for node in graph
            if node in needs[node]
        }
        return [list(group) for group in groups]
    return []


def order(
    graph: Mapping[Node, Iterable[Node]], cost: Callable[[Node, Node], Any]
) -> tuple[list[Node], list[tuple[Node, Node]]]:
    """An order, and the edges ``(needed, needer)`` that were cut to allow one.

    Of each cycle, the edge with the least cost is cut.
    """
    remaining = {node: list(dict.fromkeys(needed)) for node, needed in graph.items()}
    cut: list[tuple[Node, Node]] = []
    while True:
        try:
            return list(TopologicalSorter(remaining).static_order()), cut
        except CycleError as error:
            needed, needer = min(pairwise(error.args[1]), key=lambda edge: cost(*edge))
            remaining[needer].remove(needed)
            cut.append((needed, needer))
