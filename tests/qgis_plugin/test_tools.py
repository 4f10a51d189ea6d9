"""Every tool of the catalogue gives the library's result in QGIS."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import gisspatialstats as gss
from gisspatialstats.catalogue.tools import TOOLS
from tests.fronts import TOLERANCE, assert_same_numbers, example_on_disk, library_result

RENDERERS = {
    "sequential": "graduatedSymbol",
    "diverging": "graduatedSymbol",
    "ratio": "graduatedSymbol",
    "chance": "graduatedSymbol",
    "categories": "categorizedSymbol",
    "plain": "singleSymbol",
}


def output_ids(tool):
    first, *others = tool.outputs
    return {"OUTPUT": first} | {f"OUTPUT_{each.name.upper()}": each for each in others}


def assert_same_output(path, expected):
    if isinstance(expected, gss.Grid):
        found = gss.Grid.open(path)
        np.testing.assert_allclose(found.array, expected.array, rtol=TOLERANCE, atol=1e-12)
        assert found.transform.almost_equals(expected.transform)
        return
    found = gpd.read_file(path)
    assert len(found) == len(expected)
    for name, column in expected.items():
        if name == getattr(expected, "active_geometry_name", None):
            assert found.crs == expected.crs or expected.crs is None
            corners = map(shapely.get_coordinates, (found.geometry, column))
            np.testing.assert_allclose(*corners, rtol=1e-9, atol=1e-9)
        elif pd.api.types.is_numeric_dtype(column):
            numbers = (each.to_numpy(float, na_value=np.nan) for each in (found[name], column))
            np.testing.assert_allclose(*numbers, rtol=TOLERANCE, atol=1e-12, err_msg=name)
        else:
            assert found[name].dropna().astype(str).tolist() == column.dropna().astype(str).tolist()


def test_the_toolbox_has_every_tool(qgis):
    assert qgis.algorithms() == sorted([*TOOLS, "set_up", "example_counties", "Krige by direction"])


@pytest.mark.parametrize("name", TOOLS)
def test_ids_and_help(qgis, name):
    tool, found = TOOLS[name], qgis.interface(name)
    ids = {"INPUT", "TABLE", "ON", "TABLE_ON", "BY", "REPORT", "RESULT", "OUTPUT_GROUPS"}
    assert found["parameters"].keys() >= ids | output_ids(tool).keys()
    assert ("INPUT_RASTER" in found["parameters"]) == ("raster" in tool.accepts)
    for option in tool.parameters:
        parameter = found["parameters"][option.name.upper()]
        assert parameter["is_advanced"] == option.advanced
        assert parameter["help"].startswith(option.help)
        assert (parameter["type"] == "field") == (option.kind in ("column", "label"))
    assert len(found["help"]) > len(tool.help)
    assert found["has_icon"]


@pytest.mark.parametrize("name", TOOLS)
def test_result_equals_the_librarys(qgis, name, tmp_path):
    tool, expected = TOOLS[name], library_result(name)
    path, options = example_on_disk(name, tmp_path)
    parameters = {}
    for option, value in {"input": path, **options}.items():
        is_raster = isinstance(value, Path) and value.suffix == ".tif"
        if isinstance(value, Path):
            value = qgis.add(value, option, "gdal" if is_raster else "ogr")
        parameters[option.upper() + "_RASTER" * is_raster] = np.asarray(value).tolist()
    outputs = {key: o for key, o in output_ids(tool).items() if o.name in expected._outputs()}
    assert len(outputs) == len(expected._outputs()), "an output is not in the catalogue"
    files = {
        key: tmp_path / f"{key}{'.tif' if output.kind == 'raster' else '.gpkg'}"
        for key, output in outputs.items()
    }
    extras = {"REPORT": tmp_path / "report.html", "RESULT": tmp_path / "result.json"}

    run = qgis.run(name, parameters | files | extras, load=True)

    assert run["failure"] is None
    facts = expected.to_dict()
    assert_same_numbers(json.loads(extras["RESULT"].read_text()), facts)
    for number in (*(each.name for each in tool.numbers), "n", "summary"):
        assert_same_numbers(run["results"][number.upper()], facts.get(number), number)
    assert "<html" in extras["REPORT"].read_text(encoding="utf-8")
    # A map of verdicts lies above the layer whose file it shares, which therefore comes last.
    loaded = {Path(layer["source"].split("|")[0]): layer for layer in run["loaded"].values()}
    for key, output in outputs.items():
        assert run["results"][key] == str(files[key])
        assert_same_output(files[key], made := expected._outputs()[output.name])
        layer = loaded[files[key]]
        if output.kind == "raster":
            assert layer["renderer"] == "singlebandpseudocolor"
        elif isinstance(made, gpd.GeoDataFrame) and len(made):
            assert layer["renderer"] == RENDERERS[output.ramp] or layer["hatched"]
            assert (layer.get("column"), layer.get("undrawn", 0)) == (output.column, 0)


def test_qgis_never_imports_the_library(qgis):
    assert not {"gisspatialstats", "numba", "rasterio", "geopandas"} & set(qgis.modules())
