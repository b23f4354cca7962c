"""Who informs whom in a fully informed swarm. No particle is its own neighbour."""

import itertools
import math
from collections.abc import Callable

from swarmtune.errors import SwarmtuneError

Neighbours = list[set[int]]


def _all(count: int) -> Neighbours:
    return [set(range(count)) for _ in range(count)]


def _ring(count: int) -> Neighbours:
    return [{(i - 1) % count, (i + 1) % count} for i in range(count)]


def _square(count: int) -> Neighbours:
    """A torus with sides as equal as the count allows: 4 x 5 for 20 particles, and a ring for a prime."""
    rows = max(side for side in range(1, math.isqrt(count) + 1) if count % side == 0)
    columns = count // rows
    steps = ((0, 1), (0, -1), (1, 0), (-1, 0))
    return [
        {(row + down) % rows * columns + (column + right) % columns for down, right in steps}
        for row, column in itertools.product(range(rows), range(columns))
    ]


def _four_clusters(count: int) -> Neighbours:
    """Four cliques; member b of clique a also knows member a of clique b."""
    size = count // 4
    return [
        set(range(clique * size, (clique + 1) * size)) | ({member * size + clique} if member < 4 else set())
        for clique, member in itertools.product(range(4), range(size))
    ]


def _pyramid(count: int) -> Neighbours:
    """The lattice on a tetrahedron's surface, in barycentric coordinates."""
    side = math.isqrt((count - 2) // 2)
    nodes = [node for node in itertools.product(range(side + 1), repeat=4) if sum(node) == side and 0 in node]

    def are_linked(a: tuple[int, ...], b: tuple[int, ...]) -> bool:
        pairs = list(zip(a, b, strict=True))
        return sum(abs(p - q) for p, q in pairs) == 2 and (0, 0) in pairs

    return [{j for j, other in enumerate(nodes) if are_linked(node, other)} for node in nodes]


TOPOLOGIES: dict[str, Callable[[int], Neighbours]] = {
    "ring": _ring,
    "all": _all,
    "square": _square,
    "four-clusters": _four_clusters,
    "pyramid": _pyramid,
}
_MOST_DENSELY_LINKED = 2000


def check_size(topology: str, count: int) -> None:
    if topology == "four-clusters" and (count % 4 or count < 16):
        raise SwarmtuneError(f"the topology four-clusters needs a swarm_size of 16, 20, 24, ...; got {count}.")
    if topology == "pyramid" and count != 2 * math.isqrt((count - 2) // 2) ** 2 + 2 * (count > 2):
        raise SwarmtuneError(f"the topology pyramid needs a swarm_size of 4, 10, 20, 34, 52, ...; got {count}.")
    if topology not in ("ring", "square") and count > _MOST_DENSELY_LINKED:
        raise SwarmtuneError(f"the topology {topology} takes a swarm_size up to {_MOST_DENSELY_LINKED}; got {count}.")


def neighbours(topology: str, count: int) -> list[list[int]]:
    return [sorted(others - {i}) for i, others in enumerate(TOPOLOGIES[topology](count))]
