import numpy as np
import pytest
from scipy.spatial.distance import pdist

from gisspatialstats.pairs.tree import build_tree, close_pairs


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("n", [2, 17, 1500])
@pytest.mark.parametrize("reach", [0.0, 0.0951, 2.0])
def test_close_pairs_equal_all_pairs_filtered(n, dim, reach):
    coords = np.random.default_rng(n).random((n, dim)).round(2)  # rounded, so there are ties
    first, second, distance = close_pairs(coords, reach)
    order = np.lexsort((second, first))
    everything = pdist(coords)
    near = everything <= reach
    expected = np.array(np.triu_indices(n, 1))[:, near]
    np.testing.assert_array_equal([first[order], second[order]], expected)
    np.testing.assert_allclose(distance[order], everything[near])


def test_tree_sorts_a_copy():
    coords = np.random.default_rng(0).random((300, 3))
    before = coords.copy()
    tree = build_tree(coords)
    np.testing.assert_array_equal(coords, before)
    np.testing.assert_array_equal(tree.points, coords[tree.order])
    assert np.diff(tree.edges).max() <= 32
