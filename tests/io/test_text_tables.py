"""Encodings, separators and layouts all give the clean file's table."""

import subprocess
import sys

import pandas as pd
import pytest

from gisspatialstats.core.errors import InputError, SpatialWarning
from gisspatialstats.io.read import read

HEADER = "fips,name,cases,rate\n"
ROWS = ["01001,Añasco,12,1.5\n", '01003,"Bar, bour",1345,1234.56\n', "13007,Bibb,7,-0.25\n"]
BODY = "".join(ROWS)
CLEAN = HEADER + BODY
TABLE = pd.DataFrame(
    {
        "fips": ["01001", "01003", "13007"],
        "name": ["Añasco", "Bar, bour", "Bibb"],
        "cases": [12, 1345, 7],
        "rate": [1.5, 1234.56, -0.25],
    }
)
GERMAN = (
    "fips;name;cases;rate\n01001;Añasco;12;1,5\n01003;Bar, bour;1.345;1.234,56\n13007;Bibb;7;-0,25"
)

VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "western": CLEAN.encode("cp1252"),
    "split accents": CLEAN.replace("ñ", "n\u0303"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "end-of-file mark": CLEAN + "\x1a",
    "tabs": TABLE.to_csv(sep="\t", index=False),
    "bars": TABLE.to_csv(sep="|", index=False),
    "spaces": TABLE.to_csv(sep=" ", index=False).replace(" 1", "    1"),
    "all quoted": TABLE.to_csv(quoting=1, index=False),
    "decimal commas": GERMAN,
    "spaced thousands": GERMAN.replace("1.", "1\xa0"),
    "thousands commas": CLEAN.replace("1345,1234.56", '"1,345","1,234.56"'),
    "declared separator": "sep=;\n" + GERMAN,
    "padding": CLEAN.replace(",1", " , 1").replace(',"', ', "').replace("\n", " \n"),
    "typographic digits": CLEAN.replace("-0.25", "−0.25").replace(",12,", ",１２,"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in the data": HEADER + BODY.replace("\n", ",\n"),
    "titles": 'Deaths, by county, 2020\n\n"All ages, both sexes"\n' + CLEAN,
    "a title with many commas": 'Title: "' + " | ".join(["Adams, MD"] * 9) + '"\n' + CLEAN,
    "a title as wide as the table": "Deaths, Adams, Bibb, Cook\nNA - Not known.\n\n" + CLEAN,
    "a padded long title": "Adams, Bibb, Cook, Dale, Elm\n\n" + CLEAN.replace("\n", ",\n"),
    "padded titles": "Deaths by county,,,\nYear,2020,,\n,,,\n" + CLEAN,
    "comments": "# Exported: 2020-09-01\n# Source: registry\n" + CLEAN,
    "groups above": "Area,,Deaths,\n" + CLEAN,
    "units below": HEADER + ",,(count),per 1000\n" + BODY,
    "descriptions below": HEADER + "Code,County name,Number of cases,Crude rate\n" + BODY,
    "blank rows": HEADER + "\n" + ROWS[0] + ",,,\n  \n" + ROWS[1] + ROWS[2] + "\n,,,\n",
    "repeated header": HEADER + ROWS[0] + HEADER + ROWS[1] + ROWS[2],
    "section heading": HEADER + ROWS[0] + "Northern region\n" + ROWS[1] + ROWS[2],
    "total last": CLEAN + "Total,,1364,1235.81\n",
    "total first": HEADER + ",All counties,1364,3.5\n" + BODY,
    "subtotal": HEADER + ROWS[0] + ",TOTAL,12,1.5\n" + ROWS[1] + ROWS[2],
    "footnotes": CLEAN + '\nSource: registry, 2020\n"* Rates are\nper 1,000"\n---\n',
    "padded footnotes": CLEAN + "Total,,1364,\nNotes:,,,\nProvisional,,,\n",
    "footnote with commas": CLEAN
    + "Counts of all cases in the years 2018, 2019, 2020, 2021, 2022\n",
}


@pytest.mark.parametrize("kind", VARIANTS)
def test_variant_gives_the_clean_table(read_text, kind):
    frame = read_text(VARIANTS[kind])
    pd.testing.assert_frame_equal(frame, TABLE)
    assert not frame.attrs["problems"]


def test_a_clean_file_has_no_notes_and_skipped_rows_do(read_text, notes):
    assert notes(read_text(CLEAN)) == ""
    said = notes(read_text("Title\n\n" + CLEAN + "Total,,1,2\n\nSource: registry\n"))
    assert "Took row 3" in said
    assert "total in row 7" in said
    assert "1 row of footnotes in table.csv, from row 9" in said


def test_a_guessed_code_page_is_a_warning(read_text):
    with pytest.warns(SpatialWarning, match="cp1252.*line 2.*give encoding"):
        read_text(CLEAN.encode("cp1252"))


def test_a_stray_byte_spoils_no_number_and_is_named(read_text):
    content = CLEAN.replace("ñ", "n").encode("utf-8-sig").replace(b"Bibb", b"B\xe9bb")
    with pytest.warns(SpatialWarning, match="not UTF-8.*line 4"):
        pd.testing.assert_frame_equal(
            read_text(content), TABLE.assign(name=["Anasco", "Bar, bour", "Bébb"])
        )


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Москва"), ("gbk", "北京市")])
def test_another_script_needs_its_encoding(read_text, encoding, name):
    content = CLEAN.replace("Añasco", name).encode(encoding)
    with pytest.warns(SpatialWarning, match=f"line 2 .* give encoding.*{encoding}"):
        assert read_text(content)["rate"].equals(TABLE["rate"])
    assert read_text(content, encoding=encoding)["name"][0] == name


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (
            ",Men,,Women,\narea,cases,rate,cases,rate",
            "area|Men cases|Men rate|Women cases|Women rate",
        ),
        (
            "area,Cases,,Rate,\n,2019,2020,2019,2020",
            "area|Cases 2019|Cases 2020|Rate 2019|Rate 2020",
        ),
        ("area,Cases,,low,high\n,men,women,,", "area|Cases men|Cases women|low|high"),
        ("Rates\narea,2017,2018,2019,2020", "area|2017|2018|2019|2020"),
        (",n,n,rate,rate\narea,2019,2020,2019,2020", "area|n 2019|n 2020|rate 2019|rate 2020"),
        ("area,x,10,20,30", "area|x|10|20|30"),
        (",a,b,c,d", "column 1|a|b|c|d"),
        ("area,a,,c,d", "area|a|column 3|c|d"),
        ('area,CI,ci," two\nlines ",CI', "area|CI|ci (2)|two lines|CI (3)"),
    ],
)
def test_column_names(read_text, header, names):
    frame = read_text(header + "\nA,1,2,3,4\nB,5,6,7,8\nC,9,10,11,12\n")
    assert list(frame.columns) == names.split("|")
    assert list(frame.iloc[:, 1]) == [1, 5, 9]


def test_header_row_settles_what_the_file_leaves_open(read_text):
    with pytest.raises(InputError, match=r"Row 1 .* header_row"):
        read_text(BODY)
    assert list(read_text(BODY, header_row=0)["column 3"]) == [12, 1345, 7]
    assert list(read_text("area,10,20\nA,1,2\nB,3,4\n", header_row=1)) == ["area", "10", "20"]
    two = "Title\narea,depth,\n,10,20\nA,1,2\nB,3,4\n"
    for rows in ("2,3", "2-3", [2, 3]):
        assert list(read_text(two, header_row=rows)) == ["area", "depth 10", "depth 20"]


@pytest.mark.parametrize(
    "row", ["Loving,,", "Loving,Suppressed,Suppressed", "Total Wine,3,4", "Loving,,5", "Loving,*,"]
)
def test_a_sparse_row_at_either_end_is_data(read_text, row):
    rows = "A,1,2\nB,3,4\nC,5,6\n"
    assert len(read_text(f"name,a,b\n{row}\n{rows}")) == 4
    assert len(read_text(f"name,a,b\n{rows}{row}\n")) == 4


def test_total_as_a_category_is_kept_with_a_warning(read_text):
    rows = "".join(f"{area},{sex},1\n" for area in "AB" for sex in ("Men", "Women", "Total"))
    with pytest.warns(SpatialWarning, match="Kept rows 4, 7"):
        assert len(read_text("area,sex,cases\n" + rows)) == 6


def test_a_label_that_rows_share_is_not_a_total(read_text, notes):
    frame = read_text("age,sex,v\nAll ages,Total,\nAll ages,Total,2\nAll ages,Total,3\n")
    assert (len(frame), notes(frame)) == (3, "")


def test_doubtful_first_and_last_rows_are_warnings(read_text):
    with pytest.warns(SpatialWarning, match="Kept row 4"):
        assert len(read_text("area,cases\nA,3\nB,5\nTotal Iowa,8\nSource: registry, 2020\n")) == 3
    with pytest.warns(SpatialWarning, match="rows 1 and 2 .* Give header_row"):
        assert len(read_text("area,a,b\nA,pending,withdrawn\nB,3,4\nC,5,6\n")) == 2


def test_a_long_title_is_not_the_header(shared_data):
    table = read(shared_data / "tables" / "long_title.csv")
    assert table.shape == (24, 6) and table["Cases"][0] == 296


def test_tables_of_one_column_one_row_or_only_words(read_text):
    assert list(read_text("value\n1.5\n2.5\n")["value"]) == [1.5, 2.5]
    assert list(read_text("name\nAdams County\nBibb County\n")["name"])[1] == "Bibb County"
    assert read_text("a,b\n1,2").shape == (1, 2)
    assert list(read_text("Title\nname,kind\nA,oak\nB,ash\n")["kind"]) == ["oak", "ash"]


def test_a_short_row_is_a_warning(read_text):
    with pytest.warns(SpatialWarning, match="4 cells, unlike row 5"):
        assert len(read_text(CLEAN + "13009,Cook,3")) == 4


def test_stray_quotes_that_swallow_rows_are_a_warning(read_text):
    with pytest.warns(SpatialWarning, match="row 2 .* 3 lines that look like rows"):
        read_text('a,name,b\n1,"x,2\n3,y,4\n5,z",6\n7,w,8\n')


def test_odd_rows_keep_their_place_far_down_a_long_file(read_text, notes):
    rows = [f"{row},{row / 4}\n" for row in range(3000)]
    frame = read_text("a,b\n" + "".join(rows[:2000]) + "Part two\n\n" + "".join(rows[2000:]))
    assert list(frame["a"]) == list(range(3000))
    assert "row 2002" in notes(frame)


@pytest.mark.parametrize("name", ["plain", "two\nlines"])
def test_a_file_parsed_in_blocks_gives_what_pandas_does(read_text, monkeypatch, name):
    monkeypatch.setattr("gisspatialstats.io.tables.decoding._BLOCK_BYTES", 1 << 14)
    table = pd.DataFrame({"name": name, "a": range(60_000), "b": [0.25, None] * 30_000})
    frame = read_text("Title\n" + table.to_csv(index=False) + "Source: registry")
    pd.testing.assert_frame_equal(frame, table)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (",,\n \n", {}, "is empty"),
        (HEADER, {}, "no rows of data"),
        (CLEAN + "13009,Cook,1,345,2.5\n", {}, "Row 5 .* 5 cells, but the header has 4"),
        (HEADER + '1,"Cook,2,3\n13007,Bibb,7,1\n', {}, "Row 2 .* never closed"),
        ("<!DOCTYPE html><html></html>", {}, "web page"),
        (bytes(range(256)), {}, "not a text file"),
        (CLEAN, {"encoding": "klingon"}, "'klingon' is unknown"),
        (CLEAN, {"encoding": "ascii"}, "not valid ascii"),
        (CLEAN, {"separator": "ab"}, "separator must be"),
        (CLEAN, {"decimal": ";"}, "decimal must be"),
        (CLEAN, {"header_row": 99}, "header_row must be"),
        ("Title\n" * 400 + CLEAN, {"header_row": 401}, "starts after row 300"),
        (CLEAN, {"header_row": -1}, "header_row must be"),
    ],
)
def test_errors_name_the_cause(read_text, content, options, message):
    with pytest.raises(InputError, match=message):
        read_text(content, **options)


@pytest.mark.parametrize(
    "late", ["", "007", "1e-05", "+4", "5-9", "-", "1.234", "1" * 17, "1e9999"]
)
@pytest.mark.parametrize("usual", ["12", "012", "1.5", "1,5"])
def test_the_short_cut_for_plain_columns_changes_nothing(read_text, monkeypatch, usual, late):
    text = "name;v\n" + f"a;{usual}\n" * 400 + f"b;{late}\nc;{usual}\n"
    monkeypatch.setattr("gisspatialstats.io.tables.decoding._BLOCK_BYTES", 1000)
    quick = read_text(text)
    monkeypatch.setattr("gisspatialstats.io.tables.api.as_plain", lambda *_: None)
    full = read_text(text)
    pd.testing.assert_frame_equal(quick, full)
    assert quick.attrs["notes"] == full.attrs["notes"]


def test_a_code_page_is_found_in_a_late_block(read_text, monkeypatch):
    monkeypatch.setattr("gisspatialstats.io.tables.decoding._BLOCK_BYTES", 100)
    table = read_text(("name,v\n" + "a,1\n" * 200 + "Côte d’Or,2\n").encode("cp1252"))
    assert table["name"].iloc[-1] == "Côte d’Or" and "line 202" in table.attrs["notes"][0]


def test_a_plain_table_loads_no_geospatial_library_and_no_compiler(tmp_path):
    (path := tmp_path / "table.csv").write_text("name,v\na,1\nb,*\n")
    code = "import sys, gisspatialstats; gisspatialstats.read(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, path], text=True).split()
    assert not {"numba", "geopandas", "shapely", "pyproj", "pyogrio", "scipy"} & set(loaded)


def test_a_table_too_large_for_memory_is_refused(read_text, monkeypatch):
    monkeypatch.setattr("gisspatialstats.core.memory.available", lambda: 1e6)
    with pytest.raises(InputError, match=r"needs about 0\.2 GB .* Remove"):
        read_text("a,b\n" + "1,2\n" * 3_000_000)


@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
@pytest.mark.parametrize("name", ["Comté", "Œuvre d’été €"])  # within Latin-1, and beyond it
def test_windows_text_with_padding_at_one_end_of_one_cell(read_text, name):
    for padded in (f"{name}\xa0", f" {name}", name):
        for rows in ([padded, "a b", "c"], ["a b", "", padded]):
            text = "site;v\n" + "".join(f"{site};1\n" for site in rows)
            assert name in read_text(text.encode("cp1252"))["site"].tolist()
