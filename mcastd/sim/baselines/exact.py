"""The exact optimum, by integer programming with HiGHS. It shares nothing with the search, and ignores the budget.

Each node takes at most one arc in. That alone allows cycles cut off from the root, so for a receiver in each of
those, a unit of flow from the root is added, and the program is solved again.
"""

from collections.abc import Hashable
from typing import Any

import networkx as nx

from mcastd.sim.errors import import_extra


def optimum(graph: Any, root: Hashable, receivers: list[Hashable]) -> list[tuple[Hashable, Hashable]]:
    wanted = set(receivers) - {root}
    if not wanted:
        return []
    solver = import_extra("highspy", "research").Highs()
    solver.silent()
    solver.setOptionValue("mip_rel_gap", 0)
    arcs = graph.to_directed()
    arcs.remove_edges_from(list(arcs.in_edges(root)))
    unit = min((weight for *_, weight in arcs.edges(data="weight") if weight), default=1)  # tolerances are absolute
    used = {(a, b): solver.addBinary(obj=weight / min(unit, 1)) for a, b, weight in arcs.edges(data="weight")}
    for node in arcs.nodes - {root}:
        entered = solver.qsum(used[arc] for arc in arcs.in_edges(node))
        solver.addConstr(entered == 1 if node in wanted else entered <= 1)
        for _, head in arcs.out_edges(node):
            solver.addConstr(used[node, head] + used[head, node] <= entered)

    while True:
        solver.run()
        values = solver.getSolution().col_value
        chosen = nx.Graph(arc for arc, variable in used.items() if values[variable.index] > 0.5)
        parts = [part & wanted for part in nx.connected_components(chosen) if root not in part]
        if not any(parts):
            return list(nx.bfs_edges(chosen, root))
        for receiver in (min(part, key=str) for part in parts if part):
            flow = {arc: solver.addVariable(0, 1) for arc in used}
            for arc in used:
                solver.addConstr(flow[arc] <= used[arc])
            for node in arcs.nodes - {root}:
                balance = solver.qsum(flow[arc] for arc in arcs.in_edges(node))
                solver.addConstr(
                    balance - solver.qsum(flow[arc] for arc in arcs.out_edges(node)) == int(node == receiver)
                )
