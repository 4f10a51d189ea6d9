import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from shapely import box

from gisspatialstats.catalogue.inputs import load_input
from gisspatialstats.core.errors import InputError, SpatialWarning
from gisspatialstats.core.notes import collected
from gisspatialstats.geo.table.columns import numbers
from gisspatialstats.io.join import join


def areas(keys=("01001", "01003", "13007")):
    shapes = [box(k, 0, k + 1, 1) for k in range(3)]
    return gpd.GeoDataFrame({"fips": keys}, geometry=shapes, crs=4269).set_axis([7, 7, 2])


SPELLINGS = [
    ["01001", "01003", "13007"],
    [1001, 1003, 13007],
    [1001.0, 1003.0, 13007.0],
    ["1001.0", " 1003 ", "13007,00"],
    ["0500000US01001", "0500000US01003", "05000US13007"],
    ['="01001"', "'01003", "13007"],
    pd.Categorical(["1001", "1003", "13007"]),
    pd.array([1001, 1003, 13007], "Int64"),
]


@pytest.mark.parametrize("keys", SPELLINGS, ids=str)
def test_keys_match_however_either_side_spells_them(keys):
    table = pd.DataFrame({"FIPS ": keys, "v": [1, 2, 3]})[::-1]
    assert list(join(areas(), table, on="Fips")["v"]) == [1, 2, 3]
    assert list(
        join(areas(keys), table.assign(**{"FIPS ": [13007, 1003, 1001]}), on="fips")["v"]
    ) == [1, 2, 3]


def test_names_match_whatever_their_case_but_near_misses_do_not():
    table = pd.DataFrame({"fips": ["DON\u0303A  ANA", "1001.5", "100"], "v": [1, 2, 3]})
    joined = join(areas(["Doña Ana", "1001", "10"]), table, on="fips")
    np.testing.assert_array_equal(joined["v"], [1, np.nan, np.nan])


def test_the_layer_keeps_its_rows_index_and_crs_and_the_inputs_are_unchanged():
    layer, table = areas(), pd.DataFrame({"code": [13007, 99, None, None], "v": [1, 2, 3, 4]})
    before = table.copy()
    with pytest.warns(SpatialWarning) as caught:
        joined = join(layer, table, on="fips", table_on="code")
    assert joined.attrs["notes"] == [str(caught[0].message)]
    assert joined.attrs["notes"] == [
        "The table matched 1 of 3 areas. 3 unmatched table keys, with no area: 99, (blank), "
        "(blank). 2 unmatched areas, with no row in the table: 01001, 01003."
    ]
    np.testing.assert_array_equal(joined["v"], [np.nan, np.nan, 1])
    pd.testing.assert_frame_equal(joined[layer.columns], areas())
    pd.testing.assert_frame_equal(layer, areas())
    pd.testing.assert_frame_equal(table, before)
    assert layer.attrs == {}


def test_missing_keys_do_not_match_each_other():
    table = pd.DataFrame({"fips": [None, "b"], "v": [1, 2]})
    joined = join(areas([None, "b", ""]), table, on="fips")
    np.testing.assert_array_equal(joined["v"], [np.nan, 2, np.nan])


def test_no_column_of_the_layer_is_replaced():
    table = areas().assign(Rate=[4, 5, 6])
    with pytest.warns(SpatialWarning, match="the table's is 'Rate_table'"):
        joined = join(areas().assign(rate=[1, 2, 3]), table, on="fips")
    assert list(joined.columns) == ["fips", "geometry", "rate", "Rate_table"]
    assert list(joined["Rate_table"]) == [4, 5, 6]


@pytest.mark.parametrize(
    ("layer", "table", "message"),
    [
        (areas(), {"fips": ["1001", "01001"]}, "table's 'fips' has 1 duplicate key: 01001"),
        (areas([1, 1, 2]), {"fips": [1, 2]}, "layer's 'fips' has 1 duplicate key: 1.*Dissolve"),
        (areas(), {"fips": ["a", "b"]}, r"No key .*'01001'.* matches .*'a'"),
        (areas(), {"code": [1001, 1003]}, "Try on='fips' with table_on='code'"),
        (areas().drop(columns="geometry"), {"fips": [1001]}, "layer with geometry"),
    ],
)
def test_errors_name_the_cause(layer, table, message):
    with pytest.raises(InputError, match=message):
        join(layer, pd.DataFrame(table), on="fips")


def test_a_tools_input_is_read_and_joined_with_its_notes_and_problems(tmp_path, notes):
    layer, table = tmp_path / "areas.gpkg", tmp_path / "rates.csv"
    areas().to_file(layer, index=False)
    table.write_text("code;rate;other;lon;lat\n1001;1,234;1;0;999\n1003;*;2;0;0\n13007;7;many;0;0")
    options = {"table": table, "on": "fips", "table_on": "CODE", "decimal": ",", "x": "", "seed": 1}
    joined = load_input(layer, options)
    with collected() as said:
        np.testing.assert_array_equal(numbers(joined, "rate"), [1.234, np.nan, 7])
    assert joined.attrs["sources"] == [str(layer), str(table)]
    assert "1 '*'" in said[0] and "other" not in notes(joined)
    with pytest.raises(InputError, match=r"rates\.csv, row 4 holds 'many'"):
        numbers(joined, "other")
    assert "Joined by the layer's 'fips'" in notes(load_input(layer, {"table": table}))
    areas(["a", "b", "c"]).to_file(layer, index=False)
    table.write_text("code,rate\na,1\nb,2\n")
    with pytest.raises(InputError, match=r"Give on.*Try on='fips'"):
        load_input(layer, {"table": table})
    with pytest.raises(InputError, match="without table"):
        load_input(layer, {"on": "fips"})


def test_a_table_of_years_repeats_the_areas_for_each():
    table = pd.DataFrame(
        {
            "fips": [1003, 1001, 1001, 99, 99, 1001],
            "state": ["AL", "AL", "AL", "?", "?", "AL"],
            "year": [2020, 2020, 2019, 2019, 2020, None],
            "deaths": [1, 2, 3, 4, 5, 6],
        }
    )
    with pytest.raises(InputError, match="give their column as by"):
        join(areas(), table, on="fips")
    joined = join(areas(), table, on="fips", by=["State", "Year"])
    assert joined["fips"].tolist() == ["01001", "01003", "13007"] * 2
    assert joined["year"].tolist() == [2019] * 3 + [2020] * 3
    np.testing.assert_array_equal(joined["deaths"], [3, np.nan, np.nan, 2, 1, np.nan])
    said = " ".join(joined.attrs["notes"])
    assert "1 unmatched table key, with no area: 99." in said and "1 row of the table" in said
    assert len(join(areas(), table[:2], on="fips", by="state")) == 3
    with pytest.raises(InputError, match="duplicate key"):
        join(areas(), pd.concat([table, table[:1]]), on="fips", by="year")
    with pytest.raises(InputError, match="Both the layer and the table have 'year'"):
        join(areas().assign(YEAR=2016), table, on="fips", by="year")


def test_a_long_list_of_unmatched_areas_is_cut_and_a_suggested_key_comes_with_a_caution():
    keys = [f"A{k}" for k in range(60)]
    layer = gpd.GeoDataFrame({"id": keys, "people": range(60)}, geometry=[box(0, 0, 1, 1)] * 60)
    with pytest.warns(SpatialWarning, match=r"59 unmatched areas.*A20 and 39 more\.$"):
        join(layer, pd.DataFrame({"id": ["A0"], "v": [1]}), on="id")
    with pytest.raises(InputError, match=r"Try on='people' .* can match by chance"):
        join(layer, pd.DataFrame({"pop": range(60)}), on="id")
