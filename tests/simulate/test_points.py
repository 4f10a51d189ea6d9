import numpy as np
import pytest
import shapely
from scipy import stats

from gisspatialstats.simulate.points import PointSampler

L_WITH_HOLE = shapely.box(0, 0, 20, 20) - shapely.box(10, 10, 20, 20) - shapely.box(3, 3, 6, 6)
SHAPE = L_WITH_HOLE | shapely.LineString([(30, 0), (60, 40)]).buffer(0.1)


def test_uniform_points_fill_the_polygon_evenly():
    points = PointSampler(SHAPE).uniform(np.random.default_rng(0), 50000)
    assert points.shape == (50000, 2)
    assert shapely.contains_xy(SHAPE, *points.T).all()
    edges = np.array([0, 0.1, 3, 6, 9.9, 10.1, 19.9, 40, 61])
    areas = shapely.area(shapely.intersection(SHAPE, shapely.box(edges[:-1], -1, edges[1:], 41)))
    counts = np.histogram(points[:, 0], edges)[0]
    assert stats.chisquare(counts, 50000 * areas / areas.sum()).pvalue > 0.001


def test_poisson_counts_have_equal_mean_and_variance():
    sampler, rng = PointSampler(SHAPE), np.random.default_rng(1)
    counts = [len(sampler.poisson(rng, 10 / SHAPE.area)) for _ in range(1500)]
    assert np.mean(counts) == pytest.approx(10, abs=0.3)
    assert np.var(counts) == pytest.approx(10, abs=1.2)
    assert sampler.poisson(rng, 0).shape == (0, 2)


def test_clusters_do_not_thin_out_at_the_outline():
    sampler, rng = PointSampler(L_WITH_HOLE), np.random.default_rng(2)
    points, _ = sampler.clusters(rng, 100, 2, spread=3, azimuth=45, ratio=2)
    assert shapely.contains_xy(L_WITH_HOLE, *points.T).all()
    assert len(points) == pytest.approx(200 * L_WITH_HOLE.area, rel=0.02)
    assert np.sum(points[:, 0] < 1) == pytest.approx(200 * 20, rel=0.06)


def test_clusters_have_the_spread_and_direction_asked_for():
    sampler = PointSampler(shapely.box(0, 0, 5000, 5000))
    points, family = sampler.clusters(np.random.default_rng(3), 2e-4, 5, 2.0, azimuth=30, ratio=4)
    siblings = np.diff(points, axis=0)[np.diff(family) == 0]
    variances, axes = np.linalg.eigh(np.cov(siblings.T) / 2)
    np.testing.assert_allclose(np.sqrt(variances), [0.5, 2.0], rtol=0.03)
    assert np.degrees(np.arctan2(*axes[:, 1])) % 180 == pytest.approx(30, abs=1)


@pytest.mark.parametrize("spread", [0.3, 3.0])
def test_clusters_on_scattered_islands(spread):
    islands = shapely.box(0, 0, 10, 10) | shapely.box(200, 100, 210, 110)
    points, _ = PointSampler(islands).clusters(np.random.default_rng(4), 60, 1, spread)
    assert len(points) == pytest.approx(12000, rel=0.04)
    assert np.sum(points[:, 0] < 0.5) == pytest.approx(300, rel=0.2)
