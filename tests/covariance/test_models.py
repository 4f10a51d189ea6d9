import dataclasses
import json
import pickle

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gisspatialstats.core.errors import InputError
from gisspatialstats.covariance.models import MODELS, CovarianceModel


@pytest.mark.parametrize("name", MODELS)
def test_correlation_at_the_practical_range(name):
    model = CovarianceModel(name, sill=2.0, range=30.0)
    assert model.correlation(30.0) == pytest.approx(0 if name == "spherical" else 0.05)
    assert CovarianceModel(name, 2.0, scale=model.scale).range == pytest.approx(30.0)


def test_nugget_counts_only_at_zero():
    model = CovarianceModel("exponential", 2.0, scale=10.0, nugget=0.5)
    np.testing.assert_allclose(model([0, 1e-9, 10]), [2.5, 2.0, 2 / np.e])
    np.testing.assert_allclose(model.variogram([0, 1e-9, 1e9]), [0, 0.5, 2.5])


@pytest.mark.parametrize("smoothness", [0.5, 1.5, 2.5])
def test_matern_closed_forms_equal_the_bessel_form(smoothness):
    distances = [0, 1e-200, 1e-6, 0.3, 2, 40, 1e6]
    closed = CovarianceModel("matern", scale=1.0, smoothness=smoothness)
    general = CovarianceModel("matern", scale=1.0, smoothness=smoothness + 1e-10)
    np.testing.assert_allclose(closed(distances), general(distances), atol=1e-9)


def test_azimuth_is_clockwise_from_north():
    model = CovarianceModel("spherical", range=90.0, azimuth=30.0, ratio=3.0)
    assert model(60, direction=30) == pytest.approx(model(20, direction=120))
    assert model(60, direction=210) == pytest.approx(model(60))
    lag = 20 * np.array([np.sin(np.radians(120)), np.cos(np.radians(120))])
    assert np.linalg.norm(model._isotropic(lag)) == pytest.approx(60)


@pytest.mark.parametrize("name", MODELS)
def test_valid_in_three_dimensions(name):
    model = CovarianceModel(name, range=0.6, azimuth=70.0, ratio=2.0)
    coords = model._isotropic(np.random.default_rng(0).random((150, 3)))
    eigenvalues = np.linalg.eigvalsh(model(cdist(coords, coords)))
    assert eigenvalues[0] > -1e-10 * eigenvalues[-1]


def test_a_range_may_have_a_unit():
    assert CovarianceModel("spherical", range="1.5 km") == CovarianceModel("spherical", range=1500)
    assert CovarianceModel("gaussian", scale="100 ft").scale == pytest.approx(30.48)


def test_no_variance_has_no_correlation():
    with pytest.raises(InputError, match="both zero"):
        CovarianceModel("spherical", 0, 1).correlation(1)


def test_is_a_plain_value():
    model = CovarianceModel("Matérn", 1.0, 5.0, azimuth=-30)
    assert (model.name, model.smoothness, model.azimuth) == ("matern", 1.5, 150)
    assert pickle.loads(pickle.dumps(model)) == model
    assert dataclasses.replace(model, sill=3.0).range == 5.0
    assert json.loads(json.dumps(model.to_dict()))["scale"] == model.scale


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "cubic", "range": 1}, "Unknown covariance model"),
        ({"name": "gaussian"}, "range or a scale"),
        ({"name": "gaussian", "range": 1, "scale": 1}, "not both"),
        ({"name": "gaussian", "range": 0}, "above zero"),
        ({"name": "gaussian", "range": 1, "sill": np.nan}, "finite"),
        ({"name": "gaussian", "range": 1, "ratio": 0.5}, "major range over minor"),
        ({"name": "gaussian", "range": 1, "smoothness": 2}, "Only the matern"),
    ],
)
def test_bad_parameters(arguments, message):
    with pytest.raises(InputError, match=message):
        CovarianceModel(**arguments)
