import geopandas as gpd
import numpy as np
import pytest
import shapely
from scipy.spatial.distance import pdist

import gisspatialstats as gss
from gisspatialstats.core.notes import collected
from gisspatialstats.geo.sites import as_sites
from gisspatialstats.geo.units import parse_length


def points(xy, crs=None):
    return gpd.GeoDataFrame(geometry=shapely.points(xy), crs=crs)


def ground_distances(data):
    sites = as_sites(data)
    return sites.space.arc(pdist(sites.coords))


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        (50, 50),
        ("50", 50),
        ("50 km", 5e4),
        ("300ft", 91.44),
        (" 2 Miles ", 3218.688),
        ("1e3 m", 1e3),
    ],
)
def test_lengths(text, metres):
    assert parse_length(text, "bandwidth", "m") == pytest.approx(metres)


@pytest.mark.parametrize("text", ["far", "5 parsecs", "1,5 km", -1, 0, np.nan, np.inf, True, None])
def test_bad_lengths_name_the_option(text):
    with pytest.raises(gss.InputError, match="bandwidth"):
        parse_length(text, "bandwidth", "m")


def test_units_need_a_crs():
    with pytest.raises(gss.InputError, match="no CRS"):
        parse_length("5 km", "bandwidth", "")


def test_degrees_give_haversine_distances_across_the_antimeridian():
    lonlat = np.random.default_rng(0).uniform([170, -80], [195, 80], (30, 2))
    lon, lat = np.radians(lonlat).T
    i, j = np.triu_indices(30, 1)
    haversine = np.sin((lat[i] - lat[j]) / 2) ** 2
    haversine += np.cos(lat[i]) * np.cos(lat[j]) * np.sin((lon[i] - lon[j]) / 2) ** 2
    expected = 2 * 6_371_008.8 * np.arcsin(np.sqrt(haversine))
    wrapped = np.column_stack([(lonlat[:, 0] + 180) % 360 - 180, lonlat[:, 1]])
    for xy in (lonlat, wrapped):
        np.testing.assert_allclose(ground_distances(points(xy, 4326)), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("crs", "tolerance"), [(3857, 1e-4), (2264, 0.004), (32617, 0.004), (5070, 0.012)]
)
def test_polygons_are_equally_far_apart_in_any_crs(crs, tolerance):
    counties = gss.datasets.nc_sids()
    np.testing.assert_allclose(
        ground_distances(counties.to_crs(crs)), ground_distances(counties), rtol=tolerance, atol=10
    )


@pytest.mark.parametrize(
    ("crs", "lon", "lat"),
    [(5070, -78, 35), (3857, 10, 60), (2065, 15, 50), (3031, 90, -71), (4807, 2, 47)],
)
def test_north_is_true_north(crs, lon, lat):
    plane = as_sites(points([[lon, lat], [lon, lat + 0.01]], 4326).to_crs(crs)).plane
    np.testing.assert_allclose(plane[1] - plane[0], [0, 1112], atol=15)


@pytest.mark.parametrize("crs", [4267, 3857, 5070, 2264])
def test_the_plane_leads_back_to_the_crs(crs):
    layer = points([[-80, 35], [-78, 36], [-82, 34]], 4267).to_crs(crs)
    sites = as_sites(layer)
    back = sites.space.to_crs(sites.space.from_plane(sites.plane))
    np.testing.assert_allclose(back, layer.get_coordinates(), rtol=1e-9)


def test_centroids_are_not_bent_by_degrees_or_the_antimeridian():
    split = shapely.MultiPolygon([shapely.box(178, 50, 180, 52), shapely.box(-180, 50, -178, 52)])
    tall = shapely.box(0, 20, 1, 80).segmentize(0.1).difference(shapely.box(0.2, 22, 0.8, 30))
    layer = gpd.GeoDataFrame(geometry=[split, tall], crs=4326)
    sites = as_sites(layer)
    lonlat = sites.space.to_crs(sites.coords)
    assert lonlat[0, 0] % 360 == pytest.approx(180) and lonlat[0, 1] == pytest.approx(51, abs=0.02)
    lon, lat = np.meshgrid(np.arange(0.01, 1, 0.02), np.arange(20.01, 80, 0.02))
    weight = np.cos(np.radians(lat)) * shapely.contains_xy(tall, lon, lat)
    sums = [(weight * f(np.radians(lat))).sum() for f in (np.sin, np.cos)]
    assert lonlat[1, 1] == pytest.approx(np.degrees(np.arctan2(*sums)), abs=0.01)
    assert abs(tall.centroid.y - lonlat[1, 1]) > 5


def test_only_coordinates_that_look_like_degrees_get_a_warning():
    unit = np.random.default_rng(0).random((50, 2))
    with pytest.warns(gss.SpatialWarning, match="look like degrees"):
        as_sites(unit * 5 + [-85, 33])
    with collected() as notes:
        as_sites(unit)
        as_sites(unit * 80)
    assert notes == []


@pytest.mark.parametrize(
    ("xy", "message"),
    [([[35, -95], [36, -80]], "latitude -95 in row 0.*swapped"), ([[5e5, 4e6]], "latitude.*CRS")],
)
def test_latitude_out_of_range(xy, message):
    with pytest.raises(gss.InputError, match=message):
        as_sites(points(xy, 4326))
