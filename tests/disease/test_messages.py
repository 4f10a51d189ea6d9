"""What a map says of tables as users have them: shared-out cases, codes, filters and blanks."""

import warnings

import numpy as np
import pandas as pd
import pytest

import gisspatialstats as gss

SIDS = {"cases": "SID74", "population": "BIR74"}


def mapped(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gss.SpatialWarning)
        return gss.disease_map(data, **SIDS | options)


def joined(counties, rows, folder, **options):
    rows.to_csv(folder / "table.csv", index=False)
    table = gss.read(folder / "table.csv", **options)
    return gss.join(counties[["NAME", "geometry"]], table, on="NAME")


def test_cases_that_were_shared_out_do_not_contradict_the_model(counties):
    shared = counties["SID74"] + 20 * counties["BIR74"] / counties["BIR74"].sum()
    result = mapped(counties.assign(SID74=shared))
    assert "has fractions" in str(result.notes) and "contradict" not in result.summary()


def test_codes_given_as_a_covariate_get_a_warning(counties):
    codes = 37001 + 2 * (np.arange(100) % 5)
    result = mapped(
        counties.assign(district=codes, beds=codes % 7), covariates=["district", "beds"]
    )
    assert [text[:25] for text in result.notes if "like codes" in text] == [
        "The covariate 'district' "
    ]


def test_blanks_that_stand_for_zero_give_the_map_of_the_whole_table(counties):
    blank = counties.assign(SID74=counties["SID74"].where(counties["SID74"] > 0))
    whole, filled = mapped(counties), mapped(blank, suppressed="0-0")
    columns = ["observed", "smoothed", "fitted", "pit", "predicted"]
    pd.testing.assert_frame_equal(filled.table[columns], whole.table[columns])
    assert filled.summary() == whole.summary() and "hidden" not in str(filled.notes)


def test_an_age_group_chosen_with_where_is_in_the_headline(counties, tmp_path):
    rows = pd.concat(counties[["NAME", *SIDS.values()]].assign(group=g) for g in ("35-44", "45-54"))
    summary = mapped(joined(counties, rows, tmp_path, where={"group": "35-44"})).summary()
    assert ", ages 35 to 44: " in summary.splitlines()[0] and "older people" not in summary


@pytest.mark.parametrize(
    ("suppressed", "words"),
    [("1-2", "suppressed overrides"), ("none", "are not used"), ("1-4", None)],
)
def test_a_note_says_when_suppressed_overrules_the_file(counties, tmp_path, suppressed, words):
    cases = counties["SID74"].astype(int).astype(object).mask(counties["SID74"].between(1, 4), "<5")
    data = joined(counties, counties[["NAME", "BIR74"]].assign(SID74=cases), tmp_path)
    notes = str(mapped(data, suppressed=suppressed).notes)
    assert words in notes if words else "not used" not in notes


def test_a_map_of_hidden_counts_says_why_its_trend_is_level(counties):
    result = mapped(counties.assign(SID74=np.nan, BIR74=1000).iloc[:24], suppressed=(1, 9))
    assert "level, because too few counts are shown" in str(result.notes)


def test_a_polygon_that_two_areas_share_is_named_with_both_rows(counties):
    faulty = counties.set_geometry(counties.geometry.iloc[[*range(99), 7]].array)
    with pytest.raises(gss.InputError, match=r"row 7\b.*layer is at fault.*row 99\b"):
        mapped(faulty)


@pytest.fixture(scope="module")
def outbreak(counties):
    """One area has an outbreak in 2016 and 2017, and the last year has no case."""
    areas = counties[["geometry"]].iloc[:20].assign(id=range(501, 521), BIR74=1e4)
    rows = areas.merge(pd.DataFrame({"year": range(2015, 2021)}), how="cross")
    mean = np.where((rows["id"] == 507) & rows["year"].isin([2016, 2017]), 200, 1)
    rows["SID74"] = np.random.default_rng(0).poisson(mean * (rows["year"] < 2020))
    return mapped(rows, time="year", hide_below=5)


def test_an_outbreak_that_has_ended_is_in_the_summary(outbreak):
    assert "Surely high in earlier years: id 507 (" in outbreak.summary()


def test_censored_notes_keep_the_periods_and_no_other_number(outbreak):
    text = "Of 2,016 cases, 3 in 2016, 2017 are lost, and 2016.5 in 12016."
    assert outbreak._censored(text) == "Of # cases, # in 2016, 2017 are lost, and # in #."


def test_a_code_is_kept_apart_from_its_rate(counties):
    areas = counties[["geometry", *SIDS.values()]].assign(id=range(100))
    assert "Highest: id 84 at " in mapped(areas).summary()
