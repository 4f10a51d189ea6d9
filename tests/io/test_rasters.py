import numpy as np
import pytest
import rasterio
from affine import Affine

from gisspatialstats.core.errors import InputError, SpatialWarning
from gisspatialstats.io.read import read

VALUES = np.arange(12.0).reshape(3, 4)
WITH_GAP = np.where(VALUES == 5, np.nan, VALUES)
NORTH_UP = Affine(10, 0, 500_000, 0, -10, 4_000_000)


@pytest.fixture
def raster(tmp_path):
    def save(values, mask=None, profile=(), **properties):
        path, stack = tmp_path / "höhe (1)!.TIF", values.reshape(-1, 3, 4)
        profile = {"crs": "EPSG:32616", "transform": NORTH_UP, **dict(profile)}
        with rasterio.open(
            path, "w", "GTiff", 4, 3, len(stack), dtype=stack.dtype, **profile
        ) as file:
            file.write(stack)
            if mask is not None:
                file.write_mask(mask)
            for name, value in properties.items():
                setattr(file, name, value)
        return path

    return save


@pytest.mark.parametrize(
    ("dtype", "nodata"),
    [
        ("int16", -32768),
        ("uint8", 255),
        ("float32", -3.4e38),
        ("float32", -9999.9),
        ("float64", np.nan),
    ],
)
def test_nodata_is_nan(raster, dtype, nodata):
    path = raster(np.where(VALUES == 5, nodata, VALUES).astype(dtype), nodata=nodata)
    np.testing.assert_array_equal(read(path).array, WITH_GAP)


def test_undeclared_nan_and_masks(raster):
    np.testing.assert_array_equal(read(raster(WITH_GAP)).array, WITH_GAP)
    np.testing.assert_array_equal(read(raster(VALUES, mask=VALUES != 5)).array, WITH_GAP)


def test_each_band_has_its_own_scale_and_offset(raster):
    stack = np.array([VALUES, VALUES], "int16")
    grid = read(raster(stack, nodata=5, scales=(0.5, 2), offsets=(1, -3), descriptions=("a", "b")))
    np.testing.assert_array_equal(grid.array, [WITH_GAP / 2 + 1, WITH_GAP * 2 - 3])
    np.testing.assert_array_equal(grid.band("B").array, WITH_GAP * 2 - 3)


@pytest.mark.parametrize(
    "transform", [Affine(10, 0, 500_000, 0, 10, 4_000_000), Affine(8, 6, 500_000, 6, -8, 4_000_000)]
)
def test_each_value_stays_in_its_place_in_south_up_and_rotated_rasters(raster, transform):
    path = raster(VALUES, profile={"transform": transform})
    grid = read(path)
    with rasterio.open(path) as file:
        sampled = np.ravel(list(file.sample(grid.xy(*np.indices(grid.shape)))))
    np.testing.assert_array_equal(sampled, grid.array.ravel())


def test_a_missing_crs_can_be_given(raster):
    path = raster(VALUES, profile={"crs": None})
    assert read(path).crs is None
    assert read(path, crs=32616).space.unit == "m"


def test_a_virtual_raster_under_another_name_is_not_followed(raster, read_text):
    virtual = (
        '<VRTDataset rasterXSize="4" rasterYSize="3"><VRTRasterBand dataType="Float64" band="1">'
        f"<SimpleSource><SourceFilename>{raster(VALUES)}</SourceFilename></SimpleSource>"
        "</VRTRasterBand></VRTDataset>"
    )
    with pytest.raises(InputError, match="cannot be read as a raster"):
        read_text(virtual, "upload.tif")


@pytest.mark.parametrize("code", ["-9999", "-9999.9", "-3.402823466e+38"])
def test_undeclared_nodata_can_be_given_as_missing(raster, code):
    path = raster(np.where(VALUES == 5, float(code), VALUES).astype("float32"))
    np.testing.assert_array_equal(read(path, missing=code).array, WITH_GAP)
    with pytest.warns(SpatialWarning, match="give missing as '-[93]"):
        read(path)
