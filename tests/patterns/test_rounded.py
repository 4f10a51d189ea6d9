import geopandas as gpd
import numpy as np
import pytest

from gisspatialstats import SpatialWarning, case_control_test, pair_correlation
from recorded_study import RECORDINGS, at_postcodes, randomness

RNG = np.random.default_rng(0)
XY, CASE = RNG.uniform(0, 100, (600, 2)), RNG.random(600) < 0.3
HECTARE = (0, 0, 100, 100)


@pytest.mark.parametrize(("rounder", "window"), [(np.round, HECTARE), (np.floor, None)])
def test_rounded_random_points_are_random(rounder, window):
    patterns = rounder(np.random.default_rng(1).uniform(0, 100, (8, 600, 2)))
    results = [pair_correlation(xy, window=window, simulations=39, seed=1) for xy in patterns]
    assert np.median([result.pvalue for result in results]) > 0.15
    assert np.mean([result.table["g"][20:] for result in results]) == pytest.approx(1, abs=0.01)
    assert any("rounded to steps of 1 unit" in text for text in results[0].notes)


def test_rounded_clusters_and_an_orchard_are_still_found():
    clusters = np.clip(np.repeat(XY[:60], 5, axis=0) + (XY[:300] - 50) / 20, 0, 100).round()
    assert pair_correlation(clusters, window=HECTARE, seed=1).pattern == "clustered"
    orchard = np.indices((20, 20)).reshape(2, -1).T * 5 + 2.0
    result = pair_correlation(orchard, window=HECTARE, simulations=39, seed=1)
    assert result.pvalue == 1 / 40
    assert not any("rounded" in text for text in result.notes)


def test_shared_addresses_are_told_from_rounding():
    with pytest.warns(SpatialWarning, match="very place of another"):
        pair_correlation(np.repeat(XY[:200].round(), 2, axis=0), window=HECTARE, simulations=39)


@pytest.mark.parametrize("coarse", ["cases", "controls"])
def test_one_group_that_is_rounded_more_is_no_cluster(coarse):
    xy = np.where(((coarse == "cases") == CASE)[:, None], XY.round(-1), XY.round(1))
    with pytest.warns(SpatialWarning, match=f"Only the {coarse} are rounded to steps of 10 units"):
        assert abs(case_control_test(xy, CASE, simulations=0).z) < 2.5


@pytest.mark.parametrize(
    ("xy", "crs", "other"),
    [((XY / 2000 + (10, 60)).round(3), 4326, 32632), (np.add(XY, (4e5, 5e6)).round(), 32632, 4326)],
)
def test_ties_between_rounded_sites_survive_reprojection(xy, crs, other):
    people = gpd.GeoSeries.from_xy(*xy.T, crs=crs)
    own, moved = (case_control_test(p, CASE, simulations=0) for p in (people, people.to_crs(other)))
    assert moved.statistic == pytest.approx(own.statistic)


def test_a_pvalue_near_a_threshold_gets_more_permutations(monkeypatch):
    monkeypatch.setattr("gisspatialstats.core.monte_carlo._MOST", 4000)  # one doubling proves it
    labels = (np.random.default_rng(k).random(600) < 0.3 for k in range(200))
    case = next(c for c in labels if 1.5 < case_control_test(XY, c, simulations=0).z < 1.8)
    assert case_control_test(XY, case, seed=1).simulations > 999
    assert case_control_test(XY, case, simulations=499, seed=1).simulations == 499


@pytest.mark.filterwarnings("ignore::gisspatialstats.SpatialWarning")
@pytest.mark.parametrize("name", RECORDINGS)
def test_random_points_are_random_however_they_were_written(name):
    rng = np.random.default_rng(0)
    assert sum(randomness(RECORDINGS[name], rng) for _ in range(5)) <= 2


def test_mixed_precision_is_named():
    with pytest.warns(SpatialWarning, match="for about .*% of the points.*all are rounded alike"):
        pair_correlation(np.where(CASE[:, None], (XY / 2).round() * 2, XY), simulations=39)


def test_mixed_precision_that_both_groups_share_is_left_as_it_is():
    xy, case = np.where(np.arange(600)[:, None] < 300, (XY / 2).round() * 2, XY), np.arange(600) % 2
    assert not any("rounded" in text for text in case_control_test(xy, case, simulations=0).notes)


def test_points_whose_decimals_were_cut_off_may_lie_a_step_outside():
    xy = np.floor(0.9 + 0.4 * XY)
    assert pair_correlation(xy, window=(0.9, 0.9, 40.9, 40.9), simulations=0).n == 600


def test_cases_that_alone_were_geocoded_to_postcodes_get_a_warning():
    xy = np.where(CASE[:, None], at_postcodes(XY, np.random.default_rng(0)), XY)
    with pytest.warns(SpatialWarning, match="of the cases share their place.* 0% of the controls"):
        case_control_test(xy, CASE, simulations=0)
