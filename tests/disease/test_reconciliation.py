"""Every case and person is on the map or in a named loss, and a wrong shape is noticed."""

import warnings

import numpy as np
import pandas as pd
import pytest

import gisspatialstats as gss
from gisspatialstats.disease.inputs.study import read_study

COUNTS = {"cases": "deaths", "population": "people"}
AGES = {"0-44": 1e-3, "45-64": 4e-3, "65-84": 2e-2, "85+": 0.12}
AMOUNTS = ["rows", "cases", "people"]


@pytest.fixture(scope="module")
def areas(counties):
    return counties[["NAME", "geometry"]][:20]


@pytest.fixture(scope="module")
def table(areas):
    """A clean table of 20 counties by age and year."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([areas["NAME"], AGES, range(2018, 2022)])
    rows = index.to_frame(index=False, name=["NAME", "age", "year"])
    sizes = rng.lognormal(0, 0.5, (20, 1)) * rng.uniform(0.7, 1.3, (20, 4)) * [2e4, 1e4, 5e3, 6e2]
    rows["people"] = sizes.round().repeat(4)
    return rows.assign(deaths=rng.poisson(rows["people"] * rows["age"].map(AGES)).astype(float))


def read(data, value=None, measures=COUNTS, **options):
    """Return the study and its warnings, having checked the invariant."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gss.SpatialWarning)
        study = read_study(data, value, measures, **options)
    amounts = study.reconciliation[AMOUNTS].fillna(0).to_numpy()
    assert amounts[0] == pytest.approx(amounts[1:].sum(axis=0))
    return study, " ".join(str(each.message) for each in caught)


@pytest.fixture(scope="module")
def by_age(areas):
    def of(rows, **options):
        options = {"strata": "age", "time": "year", "standard": "us2000", "per": 1e5} | options
        return read(areas.merge(rows), **options)

    return of


def totals(table, over, label, among=None):
    parts = table if among is None else table[table[over].isin(among)]
    keys = [key for key in ("NAME", "age", "year") if key != over]
    return parts.groupby(keys, as_index=False)[["deaths", "people"]].sum().assign(**{over: label})


def changed(table, rng):
    """Remove, repeat, blank or relabel a few rows, or add totals."""
    some = table.index.isin(rng.choice(len(table), rng.integers(1, 12), replace=False))
    column = rng.choice(["age", "year"])
    label = rng.choice(
        ["Unknown", "Total", None, "Not Stated", "45-64" if column == "age" else 2019]
    )
    changes = [
        lambda: table[~some],
        lambda: pd.concat([table, table[some]]),
        lambda: table.assign(**{column: table[column].astype(object).mask(some, label)}),
        lambda: table.assign(deaths=table["deaths"].mask(some)),
        lambda: table.assign(people=table["people"].mask(some)),
        lambda: table.assign(people=table["people"].mask(table["age"] == "85+")),
        lambda: pd.concat([table, totals(table, column, rng.choice(["All", None, "9999"]))]),
        lambda: pd.concat([table, table[some].assign(age="Unknown", people=np.nan)]),
    ]
    return changes[rng.integers(len(changes))]().sample(frac=1, random_state=rng)


def test_a_changed_table_gives_the_same_map_or_says_why_not(table, by_age):
    clean, warned = by_age(table)
    assert not warned and len(clean.reconciliation) == 2 and not clean.describes
    rng, outcomes = np.random.default_rng(26), set()
    for _ in range(60):
        rows = changed(table, rng)
        try:
            study, warned = by_age(rows)
        except gss.InputError as error:
            assert "are repeated" in str(error)
            outcomes.add("refused")
            continue
        steps = study.reconciliation
        assert steps.iloc[0][["cases", "people"]].tolist() == [
            rows["deaths"].sum(),
            rows["people"].sum(),
        ]
        assert steps["cases"].iloc[-1] == np.nansum(study.sums()["deaths"])
        if np.allclose(study.rates.observed, clean.rates.observed):
            outcomes.add("same")
        else:
            assert warned and steps["rows"].iloc[-1] < len(table)
            outcomes.add("explained")
    assert outcomes == {"refused", "same", "explained"}


def test_ages_with_no_population_narrow_whom_the_map_describes(table, by_age):
    is_old = table["age"] == "85+"
    study, warned = by_age(table.assign(people=table["people"].mask(is_old)))
    assert study.describes == "ages under 85" and not study.incomplete.any()
    assert f"({table['deaths'][is_old].sum() / table['deaths'].sum():.0%})" in warned


@pytest.mark.parametrize(
    ("ages", "options", "words"),
    [
        (["45-64", "65-84", "85+"], {}, "females, ages 45 and over"),
        (["0-44", "65-84"], {}, "females, ages under 45, 65 to 84"),
        (["45-64"], {"strata": None, "standard": None}, "females, ages 45 to 64"),
    ],
)
def test_whom_the_rates_describe(table, by_age, ages, options, words):
    rows = table[table["age"].isin(ages)].assign(sex="Female")
    assert by_age(rows, **options)[0].describes == words


@pytest.mark.parametrize("how", ["unknown age", "coded age", "unknown year", "only in the total"])
def test_an_area_that_loses_its_cases_is_named_and_marked(table, by_age, how):
    lost = (table["deaths"] // 2).where(table["NAME"] == "Surry", 0)
    kept, gone = table.assign(deaths=table["deaths"] - lost), table.assign(deaths=lost, people=0)
    extra = {
        "unknown age": totals(gone, "age", "Unknown"),
        "coded age": totals(gone, "age", "999"),
        "unknown year": totals(gone, "year", None),
        "only in the total": totals(table, "age", "All ages"),
    }
    study, warned = by_age(pd.concat([kept, extra[how]]))
    assert (study.incomplete == (study.names == "Surry")).all()
    assert f"Surry loses {lost.sum():,.0f} of" in warned
    assert lost.sum() in study.reconciliation["cases"].tolist()


def test_a_loss_that_all_areas_share_leaves_their_comparison(table, by_age):
    lost = np.random.default_rng(0).binomial(table["deaths"].astype(int), 0.2)
    unknown = totals(table.assign(deaths=lost, people=0), "age", "Unknown")
    rows = pd.concat([table.assign(deaths=table["deaths"] - lost), unknown])
    study, warned = by_age(rows)
    assert f"({lost.sum() / table['deaths'].sum():.0%}) are not on the map" in warned
    assert not study.incomplete.any()
    assert by_age(rows, threshold=900)[0].incomplete.all()


def test_an_incomplete_area_has_no_verdict_and_the_steps_are_saved(areas, table, tmp_path):
    rows = table[table["year"] == 2018]
    is_lost = (rows["NAME"] == "Surry") & (rows["age"] == "65-84")
    unknown = rows[is_lost].assign(age=None, people=np.nan)
    rows = pd.concat([rows.assign(deaths=rows["deaths"].mask(is_lost, 0)), unknown])
    with pytest.warns(gss.SpatialWarning, match="No verdict"):
        fit = gss.disease_map(areas.merge(rows), **COUNTS, strata="age", cell_size="20 km")
    assert fit.table.set_index("NAME").loc["Surry", "verdict"] not in ("high", "low")
    saved = pd.read_csv(fit.save(tmp_path) / "reconciliation.csv")
    assert saved["step"].tolist() == ["as given", "not stated: 'age' is blank", "as mapped"]
    assert "not stated: " in (tmp_path / "report.html").read_text("utf-8")


def test_the_steps_begin_at_the_file(areas, table, tmp_path):
    stray = table[:16].assign(NAME="Atlantis")
    unstated = table[(table["NAME"] == "Surry") & (table["age"] == "85+")].assign(age=None)
    rows = pd.concat([table, stray, unstated])
    rows.to_csv(tmp_path / "deaths.csv", index=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        chosen = gss.read(tmp_path / "deaths.csv", where="year=2018")
        joined = gss.join(areas, chosen, on="NAME", by="age")
    study, warned = read(joined[joined["NAME"] != "Warren"], strata="age")
    parts = [rows, rows[rows["year"] > 2018], stray[::4], unstated[:1]]
    parts += [table.query(f"year == 2018 and NAME {sign} 'Warren'") for sign in ("==", "!=")]
    expected = [[len(each), each["deaths"].sum(), each["people"].sum()] for each in parts]
    assert study.reconciliation[AMOUNTS].values.tolist() == expected
    assert "Surry loses" in warned and study.incomplete.sum() == 1


@pytest.mark.parametrize("hidden", [False, True])
def test_a_total_is_known_by_its_numbers(areas, table, hidden):
    coded = table.replace({"age": dict(zip(AGES, "abcd"))})
    whole = totals(coded, "age", "x")
    extra = (
        whole.eval("deaths = deaths + 1")
        if hidden
        else pd.concat([whole, totals(coded, "age", "y", ["b", "d"])])
    )
    if hidden:
        coded = coded.assign(deaths=coded["deaths"].mask(coded["deaths"] < 20))
    options = {"measures": COUNTS | {"suppressed": "0-19"}, "strata": "age", "time": "year"}
    study, warned = read(areas.merge(pd.concat([coded, extra])), **options)
    assert "are the sums of other rows" in warned
    assert study.rates.exposure == pytest.approx(
        read(areas.merge(coded), **options)[0].rates.exposure
    )


def test_sum_refuses_the_same_subtotal(areas, table):
    rows = pd.concat([table, totals(table, "age", "retired", ["65-84", "85+"])])
    with pytest.raises(gss.InputError, match="'age' is 'retired' are totals"):
        gss.join(areas, rows, on="NAME", by="year", sum="deaths")


def test_columns_that_do_not_vary(table, by_age):
    def repeated(column, *keys):
        return table.assign(**{column: table.groupby([*keys])[column].transform("sum")})

    with pytest.raises(gss.InputError, match="'deaths' does not vary by 'age'"):
        by_age(repeated("deaths", "NAME", "year"))
    assert "'people' does not vary by 'age'" in by_age(repeated("people", "NAME", "year"))[1]
    assert "'deaths' does not vary by 'year'" in by_age(repeated("deaths", "NAME", "age"))[1]
    assert "does not vary between the areas" in by_age(repeated("deaths", "year", "age"))[1]


@pytest.mark.parametrize("earlier", [0, 100])
def test_running_totals(table, by_age, earlier):
    """They are noticed also long after their start, when they grow slowly."""
    cumulative = table.groupby(["NAME", "age"])["deaths"].cumsum()
    cumulative += (earlier * table["people"] * table["age"].map(AGES)).round()
    assert "looks like running totals" in by_age(table.assign(deaths=cumulative))[1]


def test_a_steady_rise_is_no_running_total(table, by_age):
    rise = (
        1000
        * table["deaths"].groupby(table.index // 4).transform("mean")
        * 1.1 ** (table["year"] - 2018)
    )
    rows = table.assign(
        deaths=np.random.default_rng(0).poisson(rise), people=2000 * table["people"]
    )
    assert not by_age(rows)[1]


@pytest.fixture(scope="module")
def plain(areas, table):
    rows = areas.merge(table.groupby("NAME", as_index=False)[["deaths", "people"]].sum())
    return rows.eval("rate = 1e5 * deaths / people").eval("error = rate / deaths**0.5")


def test_a_rate_and_its_cases_imply_the_population(plain):
    implied, warned = read(plain, "rate", {"cases": "deaths"})
    given = read(plain, per=1e5)[0]
    assert not warned and implied.rates.reference == pytest.approx(given.rates.reference)
    assert implied.rates.exposure == pytest.approx(given.rates.exposure)
    assert np.ptp(implied.log_density() - given.log_density()) < 1e-9
    none = plain.assign(
        **{name: plain[name].mask(plain.index == 0, 0) for name in ("rate", "deaths")}
    )
    assert read(none, "rate", {"cases": "deaths"})[0].rates.has_data.all()


def test_margins_and_limits_at_any_level(plain):
    data = plain.assign(moe=1.644854 * plain["error"], moe95=1.959964 * plain["error"])
    data = data.eval("low = rate - moe").eval("high = rate + moe")
    named = data.rename(columns={"low": "Lower 90% CI", "high": "Upper 90% CI"})
    true = read(data, "rate", {"se": "error"})[0].rates.exposure
    for study, warned in (
        read(data, "rate", {}, margin="moe", limits_level=0.9),
        read(data, "rate", {}, margin="moe95"),
        read(data, "rate", {"limits": ["low", "high"]}, limits_level=90),
        read(named, "rate", {"limits": ["Lower 90% CI", "Upper 90% CI"]}),
    ):
        assert study.rates.exposure == pytest.approx(true, rel=5e-3) and not warned
    assert "taken as a 90% margin" in read(data, "rate", {}, margin="moe")[1]
    for options, cause in (
        ({"se": "moe"}, "Is 'moe' a margin of error"),
        ({"se": "error", "limits_level": 0.9}, "level of limits or margin"),
        ({"margin": "moe", "limits_level": 0.05}, "such as 0.9"),
        ({"margin": "moe", "se": "error"}, "not both"),
    ):
        with pytest.raises(gss.InputError, match=cause):
            gss.disease_map(data, "rate", **options)


def test_expected_counts_with_another_total(plain):
    data, measures = plain.eval("due = deaths / 1.4"), {"cases": "deaths", "expected": "due"}
    assert (
        "1.40. To compare them with what was expected, give threshold=1"
        in read(data, None, measures)[1]
    )
    assert not read(data, None, measures, threshold=1)[1]


def with_bounds(rows, limit):
    """Hide the deaths under a limit, and give their bounds in columns, as `read` does."""
    small = rows["deaths"] < limit
    bounds = {"deaths_least": 0, "deaths_most": limit - 1}
    bounds = {name: np.where(small, end, np.nan) for name, end in bounds.items()}
    return rows.assign(deaths=rows["deaths"].mask(small), **bounds)


def test_shown_counts_stay_exact_beside_hidden_ones(table, by_age, plain):
    cells = table.assign(most=table["deaths"].clip(19)).groupby(["NAME", "year"])
    most = by_age(with_bounds(table, 20))[0].hidden_bounds()[1]
    expected = cells["most"].sum()[cells["deaths"].min() < 20]
    assert len(expected) and sorted(most[~np.isnan(most)]) == sorted(expected)

    whole = totals(table, "age", "Total").eval("deaths = deaths + 500 * (NAME == 'Ashe')")
    study = by_age(with_bounds(pd.concat([table, whole], ignore_index=True), 20))[0]
    assert study.incomplete.sum() == table["year"].nunique()

    data = with_bounds(plain.eval("due = deaths * 2"), plain["deaths"].min() + 1)
    assert "The totals differ" in read(data, None, {"cases": "deaths", "expected": "due"})[1]


def test_sparse_and_hidden_counts_are_told_their_true_cause(plain):
    smallest = plain.index == plain["people"].idxmin()
    people = plain["people"].mask(smallest, 100)
    assert not read(plain.assign(deaths=1 * smallest, people=people))[1]
    hidden = plain.assign(deaths=np.nan)
    warned = read(hidden, measures=COUNTS | {"suppressed": "1-9"})[1]
    assert warned.startswith("Every count in 'deaths' is hidden") and "constant" not in warned
    with pytest.raises(gss.InputError, match="Every count in 'deaths' is hidden"):
        read(hidden, measures=COUNTS | {"suppressed": "0-9"})


def test_what_a_columns_name_gives_away(plain):
    data = plain.rename(columns={"deaths": "Average Annual Count", "rate": "Age Adjusted Rate"})
    study, warned = read(data, measures=COUNTS | {"cases": "Average Annual Count"})
    assert "yearly means" in warned and study.adjusted_rate_column == "Age Adjusted Rate"
    assert read(plain)[0].adjusted_rate_column is None


def test_a_part_of_a_join_is_not_charged_with_all_its_losses(areas, table):
    stray = table[table["NAME"] == "Ashe"].assign(NAME="Atlantis")
    unstated = totals(table, "age", None).eval("deaths = deaths // 50")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        joined = gss.join(
            areas, pd.concat([table, stray[:4], unstated]), on="NAME", by=["age", "year"]
        )
    assert not read(joined[joined["year"] == 2018], strata="age")[1]


@pytest.mark.parametrize("how", ["a total alone", "zero for a missing population"])
def test_other_ways_to_lose_an_area(table, by_age, how):
    is_surry = table["NAME"] == "Surry"
    rows = pd.concat([table[~is_surry], totals(table, "age", "Total")])
    if how != "a total alone":
        rows = table.assign(people=table["people"].mask(is_surry & (table["age"] == "85+"), 0))
    study, warned = by_age(rows, standard=None)
    assert "Surry loses" in warned and (study.incomplete == (study.names == "Surry")).all()


def test_copies_totals_and_units_that_no_label_gives_away(areas, table, by_age, plain):
    coded = table.replace({"age": dict(zip(AGES, "abcd"))})
    copied = pd.concat([coded, coded[coded["age"] == "c"].assign(age="e")])
    assert "'age' is 'c', 'e'. If those are copies" in by_age(copied, standard=None)[1]
    thousands = table["people"].mask(table["year"] == 2019, table["people"] / 1000)
    assert "such as thousands" in by_age(table.assign(people=thousands))[1]
    state = plain.copy()
    state.loc[0, ["deaths", "people"]] = plain[["deaths", "people"]][1:].sum()
    assert "Ashe has as many cases and people as all other" in read(state)[1]


def test_spellings_and_arrays_change_nothing(areas, table, by_age):
    coded = table.replace({"age": dict(zip(AGES, "abcd"))})
    clean = by_age(coded, standard=None)[0].rates.observed
    untidy = coded["age"].mask(coded["NAME"] < "H", coded["age"].str.upper() + " ")
    arrays = {"strata": untidy.to_numpy(), "time": coded["year"].to_numpy()}
    study, warned = by_age(coded, standard=None, **arrays)
    assert not warned and study.rates.observed == pytest.approx(clean)
    joined = gss.join(areas, coded.assign(age=untidy), on="NAME", by=["age", "year"])
    study, warned = read(joined, strata="age", time="year", per=1e5)
    assert not warned and study.rates.observed == pytest.approx(clean)


def test_the_files_own_bound_is_suggested_for_its_absent_rows(plain, tmp_path):
    text = plain[["NAME", "deaths"]][2:].to_csv(sep="\t", index=False)
    footnote = '"---"\n"Rows with suppressed Deaths are hidden. Use Quick Options above to show."\n'
    (tmp_path / "deaths.txt").write_text(text + footnote)
    with pytest.warns(gss.SpatialWarning):
        deaths = gss.read(tmp_path / "deaths.txt")
        joined = gss.join(plain[["NAME", "people", "geometry"]], deaths, on="NAME")
    assert "suppressed='1-9'" in read(joined)[1]


def test_cases_copied_by_a_join_are_refused_after_any_earlier_loss(areas):
    cases = pd.DataFrame(
        {"NAME": [*areas["NAME"], "Elsewhere"], "deaths": [9] * len(areas) + [9000]}
    )
    people = pd.concat([areas[["NAME"]].assign(year=year, people=1e4) for year in (2018, 2019)])
    joined = gss.join(areas[["NAME", "geometry"]], [cases, people], on="NAME", by="year")
    with pytest.raises(gss.InputError, match="copied for each"):
        gss.disease_map(joined, cases="deaths", population="people", time="year")
