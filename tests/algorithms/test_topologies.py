import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

import swarmtune as st
from swarmtune.algorithms.topologies import neighbours


@pytest.mark.parametrize(
    ("topology", "edges", "mean_distance", "diameter"),
    [
        ("all", 190, 1, 1),
        ("ring", 20, 5.26, 10),
        ("square", 40, 2.32, 4),
        ("four-clusters", 46, 2.26, 3),
        ("pyramid", 54, 2.04, 4),
    ],
)
def test_graph_statistics_of_twenty_particles(topology, edges, mean_distance, diameter):
    links = np.array([[j in own for j in range(20)] for own in neighbours(topology, 20)])
    distances = shortest_path(links)
    assert np.array_equal(links, links.T) and links.sum() == 2 * edges
    assert (round(distances.sum() / 380, 2), distances.max()) == (mean_distance, diameter)
    assert st.minimize(st.problem("sphere", 3), algo="fips", topology=topology, budget=4000, seed=1).fun < 1e-3


@pytest.mark.parametrize(("topology", "size"), [("pyramid", 21), ("pyramid", 2), ("four-clusters", 18)])
def test_a_size_that_does_not_fit_is_refused(topology, size):
    with pytest.raises(ValueError, match="needs a swarm_size of"):
        st.optimizer("fips", [(0, 1)], budget=9, topology=topology, swarm_size=size)
