"""Layouts of agencies' downloads, each with invented numbers."""

import numpy as np
import pytest

from gisspatialstats.catalogue.inputs import load_input
from gisspatialstats.core.errors import InputError
from gisspatialstats.geo.table.columns import numbers
from gisspatialstats.io.counties import with_counties

DELAWARE = [("001", "Kent", 25_918), ("003", "New Castle", 1_290_500), ("005", "Sussex", 840)]


def test_columns_lined_up_with_spaces_under_a_wrapped_header(read_text):
    header = (
        "              Workers by County\n\n"
        "State  County\n"
        "FIPS   FIPS                                Labor\n"
        "Code   Code   County Name/State            Force    Rate\n\n"
    )
    rows = [
        f"10     {code}    {name + ' County, DE':<24}{n:>10,}     5.1\n"
        for code, name, n in DELAWARE
    ]
    table = read_text(header + "".join(rows * 3) + "\nSOURCE:  a survey\n", "workers.txt")
    assert list(table) == [
        "State FIPS Code", "County FIPS Code", "County Name/State", "Labor Force", "Rate",
    ]  # fmt: skip
    assert table["Labor Force"].tolist() == [25_918, 1_290_500, 840] * 3
    assert len(with_counties(table.iloc[:3, 2:])) == 3


def test_three_header_rows_of_merged_cells(read_text):
    text = ",Men,,,,Women,,,\n,2019,,2020,,2019,,2020,\narea" + ",n,rate" * 4 + "\n"
    table = read_text(
        text.replace("2019", "Early").replace("2020", "Late") + f"A{',1,2.5' * 4}\n" * 3
    )
    assert list(table)[1::3] == ["Men Early n", "Men Late rate", "Women Late n"]


@pytest.mark.parametrize("keys", [["GEO (Labels)"], ["GEO (Codes)", "GEO (Labels)"]])
def test_the_keys_are_named_below_the_years(read_text, keys):
    n = len(keys)
    text = f"{'TIME,' * n}2020,2021\n{','.join(keys)},,\n{'AT11,' * n}5,:\n{'AT12,' * n}7,8\n"
    table = read_text(text)
    assert list(table) == [*keys, "2020", "2021"] and table["2020"].tolist() == [5, 7]


def test_footnotes_above_a_closing_total(read_text):
    text = "area,n,people\nA,1,10\nB,2,20\n** Few deaths.,,\nMade by the office of records,,\n"
    assert read_text(text + "State total,3,30\n").iloc[:2]["area"].tolist() == ["A", "B"]
    assert read_text(text + "Total,3,30\n")["area"].tolist() == ["A", "B"]


def test_a_legend_below_the_notes_explains_signs(read_text):
    table = read_text(
        "code;name;n;m\n2900108;A;5;1\n2900207;B;-;2\n2900306;C;X;3\n2900405;D;7;4\n"
        "Fonte: IBGE\n\nSímbolo;Significado\n-;Zero absoluto, sem arredondamento algum.\n"
        "0;Zero resultante de um cálculo.\nX;Valor inibido para não identificar.\n"
    )
    assert np.array_equal(table["n"], [5, 0, np.nan, 7], equal_nan=True)


def test_tables_one_below_the_other_are_told_apart_by_their_titles(read_text):
    def block(sex, n):
        return (
            f"Population\nDate :,2019\nSex  :,{sex}\n\narea,code,people,old\nA,E01,{n},1\n"
            f'B,E02,{n},2\nColumn Total,,{2 * n},3\n\n,"Some records were swapped about."\n\n'
        )

    table = read_text(block("Male", 10) + block("Female", 12))
    assert table["table"].tolist() == ["Sex : Male"] * 2 + ["Sex : Female"] * 2
    assert table["people"].tolist() == [10, 10, 12, 12]
    assert "table" not in read_text(block("Male", 10) * 2)


def test_revised_counts_and_rows_of_states(read_text, notes):
    rows = "".join(f"0500000US10{code},{n}(r382)\n" for code, _, n in DELAWARE)
    counties = with_counties(read_text(f"id,n\n0100000US,9\n0400000US10,9\n{rows}"))
    assert counties["n"].tolist() == [25_918, 1_290_500, 840]
    assert "unmatched" not in notes(counties)


def test_points_among_whole_numbers_and_a_total_that_is_picked(read_text, notes):
    counts = ["3.040", "759", "12.500", "80", "1.001"]
    rows = "".join(
        f"0200{k} A;{sex};{n}\n" for k, n in enumerate(counts) for sex in ("Total", "M", "F")
    )
    table = read_text(f"Municipios;Sexo;Total\n{rows}", where="Sexo=Total")
    assert table["Total"].tolist() == [3040, 759, 12_500, 80, 1001]
    assert "points between thousands" in notes(table) and "as a total" not in notes(table)


def test_notes_count_only_the_rows_that_are_kept(read_text, notes):
    text = "year,n,rate\n2019,<5,N/A\n2019,<5,2.5*\n2019,9,-1\n"
    text += "".join(f"2020 (COVID-19),{cells}\n" for cells in ("<5,N/A", "8,1.5", "7,-1"))
    said = notes(read_text(text, where="year=2020", missing=-1))
    assert "limit in 1 cell " in said and "1 '-1', 1 'N/A'" in said and "flag" not in said


def test_cases_and_populations_in_two_tables_need_no_boundaries(tmp_path):
    (cases := tmp_path / "cases.csv").write_text("countyFIPS,n\n0,4\n10001,1\n10003,2\n10005,3\n")
    people = "".join(f'".{name} County, Delaware",{n}\n' for _, name, n in DELAWARE)
    (table := tmp_path / "people.csv").write_text(f"Geographic Area,people\n{people}")
    counties = load_input(cases, {"table": table}, ["polygons"])
    assert counties[["n", "people"]].to_numpy().tolist() == [[1, 25_918], [2, 1_290_500], [3, 840]]


def test_attributes_and_their_values_become_columns(read_text):
    text = "FIPS,Name,Attribute,Value\n10000,All,people,9\n"
    for code, name, n in DELAWARE:
        text += f"10{code},{name},people,{n}\n10{code},{name},cases,{n // 20}\n"
    counties = with_counties(read_text(text + "10001,Kent,income,-999\n"))
    assert numbers(counties, "people").tolist() == [25_918, 1_290_500, 840]
    assert numbers(counties, "cases").tolist() == [1295, 64_525, 42]
    for name, message in [("income", "code for no data"), ("Value", "Give one of those")]:
        with pytest.raises(InputError, match=message):
            numbers(counties, name)
    with pytest.raises(InputError, match="duplicate key"):
        with_counties(read_text(text + "10001,Kent,cases,3\n"))
