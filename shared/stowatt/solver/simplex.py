"""A dense dual simplex for the few variables of a cutting-plane search, which adds rows as it goes.

It minimises cost·z over z ≥ 0 and rows·z ≥ bounds, for a cost that is nowhere negative. Its state
is a vertex z, the edges that leave it, and each edge's cost; it starts at 0, the axes and `cost`.
"""

import numpy as np

from stowatt.base.jit import inner
from stowatt.base.timeline import Floats, Ints

_VIOLATION = 1e-12
_PIVOT = 1e-10


@inner
def reoptimise(
    rows: Floats,
    bounds: Floats,
    count: int,
    vertex: Floats,
    edges: Floats,
    edge_costs: Floats,
    edge_rows: Ints,
) -> bool:
    """Move the state, in place, to the optimum under the first `count` rows. False if it stalls.

    `edge_rows` notes the row that each edge leaves. The edge's cost is that row's dual value.
    """
    size = len(vertex)
    gains = np.empty(size)
    for _ in range(50 * size):
        worst, violation = -1, _VIOLATION
        for row in range(count):
            short = bounds[row]
            for i in range(size):
                short -= rows[row, i] * vertex[i]
            if short > violation:
                worst, violation = row, short
        if worst < 0:
            return True

        chosen, price = -1, np.inf
        for edge in range(size):
            gain = 0.0
            for i in range(size):
                gain += rows[worst, i] * edges[edge, i]
            gains[edge] = gain
            if gain > _PIVOT:
                # The small addition prefers the largest pivot among edges that cost nothing.
                ratio = (edge_costs[edge] + 1e-14) / gain
                if ratio < price:
                    chosen, price = edge, ratio
        if chosen < 0:
            return False

        edge_rows[chosen] = worst
        edge_costs[chosen] /= gains[chosen]
        for i in range(size):
            edges[chosen, i] /= gains[chosen]
            vertex[i] += violation * edges[chosen, i]
        for edge in range(size):
            if edge != chosen and gains[edge] != 0:
                remaining = edge_costs[edge] - gains[edge] * edge_costs[chosen]
                edge_costs[edge] = remaining if remaining > 0 else 0.0
                for i in range(size):
                    edges[edge, i] -= gains[edge] * edges[chosen, i]
    return False
