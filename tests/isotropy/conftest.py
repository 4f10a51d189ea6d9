import numpy as np
import pytest
import shapely

import gisspatialstats as gss
from gisspatialstats.simulate.gaussian import grid_sampler, site_sampler
from gisspatialstats.simulate.points import PointSampler


@pytest.fixture(scope="session")
def ell():
    """An L with a hole, and an island."""
    main = shapely.box(0, 0, 26, 26) - shapely.box(11, 11, 26, 26) - shapely.box(3, 3, 6, 7)
    return main | shapely.box(17, 17, 24, 24)


@pytest.fixture(scope="session")
def field():
    def draw(shape=(24, 24), seed=0, basis=None, range=6, **model):
        sampler = grid_sampler(shape, gss.CovarianceModel("spherical", range=range, **model), basis)
        return sampler.draw(np.random.default_rng(seed))[0]

    return draw


@pytest.fixture(scope="session")
def values_at():
    def draw(xy, seed=0, range=6, **model):
        sampler = site_sampler(xy, gss.CovarianceModel("spherical", range=range, **model))
        return sampler.draw(np.random.default_rng(seed))[0]

    return draw


@pytest.fixture(scope="session")
def scattered(ell, values_at):
    xy = PointSampler(ell).uniform(np.random.default_rng(1), 450)
    return xy, values_at(xy)


@pytest.fixture(scope="session")
def clusters(ell):
    return PointSampler(ell).clusters(np.random.default_rng(2), 0.2, 5, 0.5)[0]
