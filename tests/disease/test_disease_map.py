import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from scipy.spatial.distance import cdist
from scipy.stats import gamma, norm

import gisspatialstats as gss

COUNTS = {"cases": "SID74", "population": "BIR74"}


@pytest.fixture(scope="module")
def sids(counties):
    return gss.disease_map(counties, **COUNTS, per=1000, cell_size="6 km")


def test_table_keeps_the_input_and_is_consistent(counties, sids):
    table = sids.table
    pd.testing.assert_frame_equal(table[counties.columns], counties)
    assert sids.overall == sids.threshold == pytest.approx(1000 * 667 / 329_962)
    assert table["observed"].values == pytest.approx(1000 * counties["SID74"] / counties["BIR74"])
    assert (table[["lower", "smoothed"]] >= 0).all(axis=None)
    assert (table["lower"] <= table["fitted"]).all() and (table["fitted"] < table["upper"]).all()
    expected = norm.sf(sids.threshold, table["fitted"], table["se"])
    assert table["exceedance"].values == pytest.approx(expected)


def test_each_area_has_its_own_limits_and_verdict(sids):
    table = sids.table
    assert table["smoothed"].between(table["smoothed_lower"], table["smoothed_upper"]).all()
    assert ((table["smoothed_lower"] > sids.overall) == (table["verdict"] == "high")).all()
    assert ((table["smoothed_exceedance"] < 0.025) == (table["verdict"] == "low")).all()
    cases = np.maximum(table["SID74"], table["smoothed"] * table["BIR74"] / 1000)
    is_precise = table["smoothed_se"] <= 0.3 * table["smoothed"]
    assert (
        table["reliable"] == (is_precise & (cases >= np.where(table["BIR74"] < 1000, 10, 1)))
    ).all()
    assert table["smoothed"] @ table["BIR74"] / 1000 == pytest.approx(667, rel=0.005)


def test_summary_leads_with_the_known_high_counties(sids):
    lines = sids.summary().splitlines()
    assert f"{sids.to_dict()['areas_high']} are surely above" in lines[0]
    assert lines[1].startswith("Highest: Anson") and "Northampton" in lines[1]
    assert "not adjusted for age" in lines[3]


def test_rates_counts_and_expected_counts_agree(counties, sids):
    rate = 1000 * counties["SID74"] / counties["BIR74"]
    plain = gss.disease_map(counties, **COUNTS)
    given = gss.disease_map(counties, rate, **COUNTS)
    risk = gss.disease_map(counties, cases="SID74", expected=counties["BIR74"] * plain.overall)
    assert "per 1,000: 2.02" in plain.summary()
    for other, factor in ((plain, 1000), (given, 1), (risk, sids.overall)):
        for column in ("fitted", "se", "smoothed"):
            assert factor * other.table[column].values == pytest.approx(sids.table[column], 1e-4)


@pytest.mark.parametrize("kind", ["counts", "adjusted rates", "se", "limits"])
def test_smoothed_rates_beat_raw_ones_and_their_limits_hold(kind):
    rng = np.random.default_rng(0)
    xy, people = 500 * rng.random((500, 2)), rng.lognormal(9, 1.2, 500)
    local = np.linalg.cholesky(0.7 * np.exp(-cdist(xy, xy) / 25) + 0.3 * np.eye(500))
    true = 2e-3 * np.exp(xy[:, 0] / 700 + 0.15 * local @ rng.normal(size=500))
    cases = rng.poisson(true * people)
    rate = cases / people
    given = {
        "counts": {"cases": cases, "population": people},
        "adjusted rates": {"value": rate, "population": people * rng.lognormal(1, 0.1, 500)},
        "se": {"value": rate, "se": np.sqrt(cases) / people},
        "limits": {
            "value": rate,
            "limits": [
                gamma.ppf(0.025, cases + 0.5) / people,
                gamma.ppf(0.975, cases + 0.5) / people,
            ],
        },
    }
    table = gss.disease_map(xy, **given[kind]).table
    error = table["smoothed"] - true
    assert error.std() < 0.5 * np.std(rate - true)
    assert error.std() < np.std(table["fitted"] - true)
    assert (
        0.92 < np.mean((table["smoothed_lower"] < true) & (true < table["smoothed_upper"])) < 0.98
    )


def test_a_common_condition_is_binomial(counties):
    rng = np.random.default_rng(0)
    true = rng.uniform(0.7, 0.98, 100)
    fit = gss.disease_map(counties, cases=rng.binomial(400, true), population=np.full(100, 400))
    table = fit.table
    assert fit.to_dict()["likelihood"] == "binomial" and table["smoothed_upper"].max() < 1
    share = table["smoothed"].values
    assert table["smoothed_se"].values == pytest.approx(
        np.sqrt(share * (1 - share) / 400), rel=0.15
    )
    assert np.mean((table["smoothed_lower"] < true) & (true < table["smoothed_upper"])) > 0.9


def test_hidden_counts_are_used_within_their_bounds(counties):
    hidden = counties["SID79"] < 10
    data = counties.assign(SID79=counties["SID79"].mask(hidden))
    options = {"cases": "SID79", "population": "BIR79"}
    with pytest.warns(gss.SpatialWarning, match="suppressed='0-9'"):
        blind = gss.disease_map(data, **options).table
    marked = data.assign(SID79_least=data["SID79"].fillna(0), SID79_most=data["SID79"].fillna(9))
    tables = [
        gss.disease_map(data, **options, suppressed=(0, 9)).table,
        gss.disease_map(data, **options, suppressed="0-9").table,
        gss.disease_map(marked, **options).table,
    ]
    total = (gss.disease_map(counties, **options).table["smoothed"] * data["BIR79"])[hidden].sum()
    assert (blind["smoothed"] * blind["BIR79"])[hidden].sum() > 1.1 * total
    for table in tables:
        assert table["smoothed"].notna().all() and (table["predicted"] == hidden).all()
        assert (table["smoothed"] * table["BIR79"])[hidden].sum() == pytest.approx(total, rel=0.06)


def test_counts_are_used_where_the_rate_is_withheld(counties, sids):
    rate = (1000 * counties["SID74"] / counties["BIR74"]).mask(counties["SID74"].between(1, 9))
    fit = gss.disease_map(counties, rate, **COUNTS)
    assert fit.table["smoothed"].values == pytest.approx(sids.table["smoothed"], rel=1e-6)


def test_a_rounded_crude_rate_gives_its_counts_back(counties, sids):
    rate = np.round(1000 * counties["SID74"] / counties["BIR74"], 2)
    fit = gss.disease_map(counties, rate, population="BIR74")
    assert fit.table["smoothed"].values == pytest.approx(sids.table["smoothed"], rel=2e-3)


def test_a_rate_alone_is_told_what_to_add(counties):
    with pytest.warns(gss.SpatialWarning, match="Add `cases` and `population`, or `se`"):
        patterned = gss.disease_map(counties, counties["NWBIR74"] / counties["BIR74"])
    noise = gss.disease_map(counties, np.random.default_rng(0).lognormal(0, 0.5, 100))
    assert "high" in set(patterned.table["verdict"]) and set(noise.table["verdict"]) == {"unclear"}


def test_points_may_share_their_places():
    rng = np.random.default_rng(0)
    xy = np.repeat(rng.random((10, 2)), 10, axis=0)
    fit = gss.disease_map(xy, cases=rng.poisson(5, 100), population=np.full(100, 1000))
    assert fit.table["smoothed"].values == pytest.approx(fit.overall, rel=0.15)


@pytest.mark.parametrize("total", [1, 4, 30])
def test_a_few_cases_make_no_zero_and_no_verdict(counties, total):
    rng = np.random.default_rng(total)
    for cases in rng.multinomial(total, counties["BIR74"] / counties["BIR74"].sum(), 4):
        fit = gss.disease_map(counties, cases=cases, population="BIR74")
        assert fit.table[["fitted", "smoothed", "smoothed_lower"]].min(axis=None) > 0
        assert fit.table["smoothed"].max() < 1.6 * fit.overall
        assert set(fit.table["verdict"]) == {"unclear"}


def test_three_areas_are_enough(counties):
    fit = gss.disease_map(counties.nlargest(3, "BIR74"), **COUNTS)
    assert fit.table["fitted"].nunique() == 1 and fit.table["smoothed"].nunique() == 3
    with pytest.raises(gss.InputError, match="at least 3"):
        gss.disease_map(counties.nlargest(2, "BIR74"), **COUNTS)


def test_order_shift_and_scale_change_nothing(counties):
    plane = counties.to_crs(32119).set_crs(None, allow_override=True)
    moved = plane.set_geometry(plane.affine_transform([0, 3, -3, 0, 1e5, 2e5])).iloc[::-1]
    first, second = (gss.disease_map(data, **COUNTS).table.sort_index() for data in (plane, moved))
    for column in ("smoothed", "smoothed_lower", "smoothed_exceedance"):
        assert second[column].values == pytest.approx(first[column], rel=1e-6)


def test_silent_areas_are_named(counties):
    cases = np.random.default_rng(0).poisson(counties["BIR74"] / 20) * (counties["NAME"] != "Wake")
    with pytest.warns(gss.SpatialWarning, match="No cases are reported in 1 area.*: Wake"):
        gss.disease_map(counties, cases=cases, population="BIR74")


def test_a_tiny_population_cannot_bend_the_map(counties):
    def fitted(cases):
        data = counties.copy()
        data.loc[40, ["SID74", "BIR74"]] = cases, 2
        return gss.disease_map(data, **COUNTS, per=1000, bandwidth="200 km").table["smoothed"]

    assert (fitted(1) - fitted(0)).abs().max() < 0.7  # its observed rate moves by 500


def test_chance_is_called_chance(counties):
    rng = np.random.default_rng(0)
    draws = rng.poisson(2e-3 * counties["BIR74"].values, (12, 100))
    fits = [gss.disease_map(counties, cases=cases, population="BIR74") for cases in draws]
    assert sum("no more than chance" in fit.summary() for fit in fits) >= 9
    assert sum((fit.table["verdict"] != "unclear").any() for fit in fits) <= 1


def test_a_rare_disease_never_has_a_negative_rate(counties):
    cases = np.where(counties.geometry.bounds["minx"] > -77.5, counties["SID74"], 0)
    fit = gss.disease_map(counties, cases=cases, population="BIR74", cell_size="15 km")
    assert fit.table[["fitted", "lower", "smoothed"]].min(axis=None) > 0
    assert np.nanmin(fit.surface.band("lower").array) > 0
    assert fit.predict(counties).min() > 0
    assert (fit.table["se"] > 0).all()


def test_suppressed_and_empty_areas(counties):
    data = counties.astype({"SID74": float})
    data.loc[[3, 50], "SID74"] = np.nan
    data.loc[7, ["SID74", "BIR74"]] = 0
    data.loc[9, "geometry"] = shapely.Polygon()
    fit = gss.disease_map(data, **COUNTS)
    table = fit.table.drop(9)
    assert fit.n == 96
    assert table.index[table["predicted"]].tolist() == [3, 7, 50]
    assert table[["fitted", "se", "smoothed", "smoothed_se", "exceedance"]].notna().all(axis=None)
    assert table["residual"].isna().sum() == 3
    assert np.isnan(fit.table.loc[9, "fitted"])


def test_areas_far_outside_the_data_are_left_blank(counties):
    west = counties.geometry.bounds["maxx"] < -80
    fit = gss.disease_map(counties.assign(SID74=counties["SID74"].where(west)), **COUNTS)
    blank = fit.table["fitted"].isna()
    assert blank[counties.geometry.bounds["minx"] > -78.5].all()
    assert not blank[west].any()
    assert fit.table["predicted"].sum() > 3
    assert any(f"Left blank: {blank.sum()} rows" in text for text in fit.notes)
    assert fit.contours().total_bounds[2] < -78


def test_a_covariate_and_a_threshold(counties):
    data = counties.assign(share=counties["NWBIR74"] / counties["BIR74"])
    fit = gss.disease_map(data, **COUNTS, per=1000, covariates="share", threshold=3)
    assert fit.coefficients.loc["share", "lower"] > 0  # as Cressie and Chan (1989) found
    assert ((fit.table["exceedance"] > 0.5) == (fit.table["fitted"] > 3)).all()
    assert fit.table["adjusted"].std() < fit.table["fitted"].std()
    assert fit.rate_ratios.loc["share", "lower"] > 1
    assert "0.1 more of share goes with 1.2" in fit.summary()


@pytest.mark.parametrize(
    ("options", "doubt"),
    [
        ({"value": "SID74"}, "looks like counts"),
        ({"value": "SID74", "population": "BIR74"}, "looks like counts"),
        ({"cases": "rate", "population": "BIR74"}, "has fractions"),
        ({"cases": "BIR74", "population": "NWBIR74"}, "swapped"),
        ({**COUNTS, "threshold": 3}, "outside the observed rates.*set per"),
    ],
)
def test_mixed_up_columns_and_units_are_warned_of(counties, options, doubt):
    data = counties.assign(rate=1000 * counties["SID74"] / counties["BIR74"])
    with pytest.warns(gss.SpatialWarning, match=doubt):
        gss.disease_map(data, **options)


def test_sound_input_raises_no_doubt(counties, sids):
    rounded = np.round(1e5 * counties["SID74"] / counties["BIR74"])
    assert sids.notes == gss.disease_map(counties, rounded, **COUNTS, threshold=300).notes
    assert [text for text in sids.notes if "hide_below" not in text] == []


def test_rates_that_vary_most_in_large_populations_are_kept():
    rng = np.random.default_rng(0)
    people = rng.choice([1e3, 1e5], 200)
    rates = rng.normal(100, np.where(people > 1e4, 10, 3))
    fit = gss.disease_map(rng.random((200, 2)), rates, population=people)
    assert fit.table["smoothed"].values == pytest.approx(rates, rel=0.005)


def test_an_area_with_no_name_goes_by_its_key_or_else_its_row(counties):
    data = counties.assign(NAME=counties["NAME"].mask(counties["NAME"] == "Northampton"))
    assert "; FIPS 37131 at 4." in gss.disease_map(data, **COUNTS).summary()
    assert "; row 4 at 4." in gss.disease_map(data.drop(columns="FIPS"), **COUNTS).summary()


def test_an_equals_sign_does_not_make_a_covariate_a_category(counties):
    columns = {
        "age>=65": counties["NWBIR74"] / counties["BIR74"],
        "size": np.where(counties["BIR74"] > 3000, "large", "small"),
    }
    summary = gss.disease_map(counties.assign(**columns), **COUNTS, covariates=[*columns]).summary()
    assert "0.1 more of age>=65" in summary
    assert "size=small, against large," in summary
    assert "beyond what the covariates explain" in summary


def test_saved_surface_is_clipped_and_matches_the_fit(counties, sids, tmp_path):
    folder = sids.save(tmp_path)
    inland = shapely.get_coordinates(counties.representative_point()[counties["NAME"] == "Wake"])
    with rasterio.open(folder / "surface.tif") as raster:
        assert raster.descriptions == ("fitted", "se", "lower", "upper", "exceedance")
        inside, at_sea = raster.sample([inland[0], (-76.0, 34.2)])
    assert inside[0] == pytest.approx(sids.predict(inland)[0], abs=0.03)
    assert np.isnan(at_sea).all()
    for level, line in gpd.read_file(folder / "contours.gpkg")[["level", "geometry"]].values:
        assert sids.predict(shapely.get_coordinates(line)) == pytest.approx(level, abs=0.03)
    assert (
        gpd.read_file(folder / "areas.gpkg")["verdict"].tolist() == sids.table["verdict"].tolist()
    )


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({}, {}, "No rate"),
        ({}, {"cases": "SID74"}, "needs population or expected"),
        ({}, {**COUNTS, "expected": "BIR79"}, "not both"),
        ({}, {"cases": "SIDS", "population": "BIR74"}, "no column 'SIDS'"),
        ({}, {"value": "NAME"}, "not numeric"),
        ({}, {**COUNTS, "per": 0}, "per must be above"),
        ({}, {"value": "SID74", "per": 1000}, "per applies"),
        ({}, {**COUNTS, "threshold": -1}, "threshold"),
        ({"SID74": -1}, COUNTS, "'SID74' is negative in row 0"),
        ({"SID74": -1}, {"value": "SID74"}, "negative"),
        ({"BIR74": -5}, COUNTS, "'BIR74' is negative"),
        ({"BIR74": 0}, COUNTS, "zero population"),
        ({"SID74": 0, "BIR74": 0}, COUNTS, "zero or missing in every row"),
        ({"SID74": 0}, COUNTS, "constant"),
        ({"SID74": 2.5}, {"value": "SID74"}, "constant"),
        ({"SID74": np.nan}, COUNTS, "missing in every row"),
        ({"SID74": np.nan}, {"value": "SID74"}, "missing in every row"),
        (
            {"a": [np.nan, 1] * 50, "b": [1, np.nan] * 50},
            {**COUNTS, "covariates": ["a", "b"]},
            "'b' is missing in every row that has the covariates before it",
        ),
        ({}, {**COUNTS, "se": "SID79"}, "Name it with value"),
        ({}, {"value": "SID74", "limits": "SID79"}, "two columns"),
        ({}, {"value": "SID74", "limits": ["BIR74", "BIR79"]}, "outside its limits"),
        ({"se": 0}, {"value": "SID74", "se": "se"}, "zero or missing throughout"),
        ({}, {**COUNTS, "suppressed": (9, 1)}, "most of suppressed"),
        ({}, {**COUNTS, "suppressed": "few"}, "such as 1-9"),
        ({}, {**COUNTS, "standard": "who"}, "needs strata"),
    ],
)
def test_bad_input(counties, change, options, cause):
    with pytest.raises(gss.InputError, match=cause):
        gss.disease_map(counties.assign(**change), **options)
