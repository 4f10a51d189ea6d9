"""Hidden counts, limits, flags and dashes, and the look-alikes that must stay as they are."""

import pytest
from numpy import nan
from numpy.testing import assert_array_equal

import gisspatialstats as gss
from gisspatialstats.geo.sites import as_sites


@pytest.fixture
def column(read_text):
    def read_cells(*cells, footnote="", **options):
        rows = [f'site {row};"{cell}"\n' for row, cell in enumerate(cells)]
        return read_text(f"name;v\n{''.join(rows)}\n{footnote}", **options)

    return read_cells


@pytest.mark.parametrize(
    ("cells", "footnote", "bounds"),
    [
        (["<5", "12", "7"], "", [0, 4]),
        (["< 5", "12", "0"], "", [1, 4]),
        (["≤5", "12", "7"], "", [0, 5]),
        (["3 or fewer", "12", "7"], "", [0, 3]),
        (["1-9", "1-9", "1-9", "0", "10"], "", [1, 9]),
        (["5 to 9", "1–4", "1–4", "12"], "", [5, 9]),
        (["Suppressed", "10", "1 200"], "", [0, 9]),
        (["Suppressed", "0", "6", "40"], "", [1, 5]),
        (["Suppressed", "35", "40"], "Source: CDC WONDER", [0, 9]),
        (["Suppressed", "0", "40"], "Source: CDC WONDER", [1, 9]),
        (
            ["Suppressed", "35"],
            "Source: CDC WONDER. Data are suppressed if fewer than 16.",
            [0, 15],
        ),
        (["*", "35", "0"], "* Counts between 1 and 4 are not shown here", [1, 4]),
        (["[c]", "35", "90"], "Note: x\n[c] is fewer than five persons aged 0 to 17", [0, 4]),
        (
            ["[c]", "35"],
            "Note: cells use [x] for below 9 days, [c] for fewer than 3 deaths",
            [0, 2],
        ),
        (["Withheld", "12", "10"], "Note: rates are suppressed below 20 deaths", [0, 9]),
    ],
)
def test_a_hidden_count_has_inclusive_bounds(column, notes, cells, footnote, bounds):
    table = column(*cells, "N/A", footnote=footnote)
    assert list(table) == ["name", "v", "v_least", "v_most"]
    assert_array_equal(table.iloc[[0, -1], 1:], [[nan, *bounds], [nan] * 3])
    shown = table.dropna()
    assert len(shown) and (shown["v"] == shown["v_least"]).all()
    assert (shown["v"] == shown["v_most"]).all()
    assert f"is {bounds[0]} to {bounds[1]}" in notes(table)


@pytest.mark.parametrize(
    ("cells", "footnote"),
    [
        (["Suppressed", "350", "400"], ""),
        (["Suppressed", "1", "40"], ""),
        (["Suppressed", "10.5", "40.1"], "Source: CDC WONDER"),
        (["*", "10", "40"], ""),
        (["Unreliable", "10", "40"], "Source: CDC WONDER"),
        (["Suppressed", "10", "40"], "Note: with complementary suppression of larger counts"),
    ],
)
def test_bounds_that_cannot_be_known_are_not_given(column, cells, footnote):
    table = column(*cells, footnote=footnote)
    assert list(table) == ["name", "v"] and table["v"].isna().tolist() == [True, False, False]


def test_a_whole_number_limit_is_not_called_a_hidden_count(column, notes):
    said = notes(column("<22", "140", "35"))
    assert "hidden" not in said and "anything below 22 for a measurement" in said
    assert "2 hidden counts" in notes(column("<10", "Suppressed", "140", "10"))


def test_tools_that_leave_hidden_counts_out_say_so(read_text):
    table = read_text("x,y,v\n0,0,1-4\n0,1,12\n1,0,20\n")
    with pytest.warns(gss.SpatialWarning, match="only to be below a limit in 1 row"):
        as_sites(table, "v")


@pytest.mark.parametrize(
    "cells",
    [
        ["0", "1-4", "5-9"],
        ["1", "1-4", "5-14", "15-24", "85+", "NS"],
        ["75-84", "85+", "75-84"],
        ["2018-2019", "2020-2021", "2022"],
        ["12 (40, 3)", "15 (30, 2)"],
        ["5 s", "2 d", "7 s"],
    ],
)
def test_classes_pairs_and_units_stay_text(column, cells):
    table = column(*cells)
    assert list(table) == ["name", "v"] and table["v"].tolist() == cells


@pytest.mark.parametrize(
    ("cell", "parts"),
    [
        ("7.1 (6.5-7.7)", [7.1, 6.5, 7.7]),
        ("7.1 (6.5,7.7)", [7.1, 6.5, 7.7]),
        ("7.1 [6.5 to 7.7]*", [7.1, 6.5, 7.7]),
        ("7,1 (6,5; 7,7)", [7.1, 6.5, 7.7]),
        ("7,1 (6,5–7,7)", [7.1, 6.5, 7.7]),
        ("7.1% (95% CI: 6.5%, 7.7%)", [7.1, 6.5, 7.7]),
        ("-0.5 (-1.5, -0.1)", [-0.5, -1.5, -0.1]),
        ("1,204.5 (1,100.0, 1,310.2)", [1204.5, 1100, 1310.2]),
    ],
)
def test_spellings_of_limits(column, cell, parts):
    table = column(cell, cell, "Suppressed")
    assert_array_equal(table[["v", "v_lower", "v_upper"]], [parts, parts, [nan] * 3])


def test_intervals_alone_and_margins(column):
    assert column("( 9.1, 12.3)", "(1.5, 2.5)").iloc[0, 1:].tolist() == ["( 9.1, 12.3)", 9.1, 12.3]
    assert column("7.1 ± 0.6", "8.2 +/- 0.5")["v_margin"].tolist() == [0.6, 0.5]


def test_a_dash_is_zero_only_if_the_file_shows_it(column, read_text):
    assert column("-", "3", footnote="Note: - is nil or rounded to zero")["v"].tolist() == [0, 3]
    with pytest.warns(gss.SpatialWarning, match="write 0 as a dash"):
        assert_array_equal(read_text("a;v\nx;-\ny;3\nz;4\nTotal;9\n")["v"], [nan, 3, 4])
    assert_array_equal(column("-", "3", footnote="Note: - not known; 0 is zero")["v"], [nan, 3])


def test_several_codes_for_no_data(column):
    assert column("-999", "-888", "1", "2").attrs["codes"] == {"v": [-999, -888]}
    assert not column("-999", "-870", "-600", "2").attrs["codes"]
    assert not column("-999", "1", "2", real=-999).attrs["codes"]


def test_where(read_text, notes):
    text = "id,year,kind,v\n01,2019,Heart,1\n01,2020,Heart,2\n02,2021,Lung,3\n02,2020,Lung,4\n"
    for where in (
        {"Year": [2020, "2021"], "id": 2},
        ["year=2020", "year=2021", "kind= LUNG"],
        ["year=2020,2021", "id=02"],
    ):
        assert read_text(text, where=where)["v"].tolist() == [3, 4]
    assert "Kept the 2 of 4 rows" in notes(read_text(text, where="kind=Heart"))
    for where, message in (
        ({"kind": "Hart"}, "has 'Hart' in 'kind'. It has 'Heart', 'Lung'"),
        ({"kind": "Heart", "year": 2021}, "'year' has '2019', '2020'"),
        ({"kin": "Heart"}, "Did you mean 'kind'"),
        ("year>=2020", "such as Year=2020"),
    ):
        with pytest.raises(gss.InputError, match=message):
            read_text(text, where=where)
