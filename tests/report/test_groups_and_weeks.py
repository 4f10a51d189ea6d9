"""The atlas with groups and their gaps, forecasts, a season and hundreds of periods."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

import gisspatialstats as gss
from gisspatialstats.report.layers import rate_scale
from gisspatialstats.report.viewer import viewer_of
from tests.report.stand_in import mapped

GROUPS = ["Black", "White", "Other"]
WAKE = 36


@pytest.fixture(scope="module")
def counties():
    layer = gss.datasets.nc_sids()
    return layer.assign(part=np.where(layer.bounds["minx"] < -80, "West", "East"))


@pytest.fixture(scope="module")
def result(counties):
    years = ["2001", "2002", "2003"]
    return mapped(counties, "NAME", "part", years, groups=GROUPS, reference_group=1, forecast=1)


@pytest.fixture(scope="module")
def report(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("groups")) / "report.html"


@pytest.fixture
def find(browser, report):
    browser.get(f"{report.as_uri()}#area=37183")
    return lambda selector: browser.find_element("css selector", selector)


def facts(find):
    lines = find("#card dl").text.splitlines()
    return dict(zip(lines[::2], lines[1::2]))


def with_limits(columns, name, row, area, form):
    ends = (format(columns[name + end][row, area], form) for end in ("", "_lower", "_upper"))
    return "{} ({} to {})".format(*ends).replace("-", "−")


def same_colours(browser, ax):
    areas = ax.collections[0]
    fills = browser.execute_script("return shapes.map((shape) => shape.getAttribute('fill'))")
    return [f.lower() for f in fills] == [to_hex(c) for c in areas.to_rgba(areas.get_array())]


def test_groups_share_a_scale_and_their_gap_is_mapped(browser, find, result):
    assert find("#map-title").text == "Smoothed rate (White, 2002)"
    key = find(".key ul").text
    Select(find("#group")).select_by_visible_text("Other")
    assert find(".key ul").text == key and ", Other, in 2002" in find("#headline").text
    assert same_colours(browser, result.plot(panel="smoothed", group="Other"))
    find("#groups button:nth-child(2)").click()
    find("#layers [value=ratio] + span").click()  # the reference has no gap, so another is shown
    assert find("#map-title").text == "Gap to White (Black, 2002)"
    assert same_colours(browser, result.plot(panel="ratio"))
    columns = result.atlas.columns
    assert facts(find)["Ratio to White"] == with_limits(columns, "ratio", 1, WAKE, ".2f")
    with pytest.raises(gss.InputError, match="'White' is the reference"):
        result.plot(panel="ratio", group="White")


def test_the_card_has_rank_excess_and_region(find, result):
    columns, regions, shown = result.atlas.columns, result.atlas.regions, facts(find)
    assert shown["Rank (1 is highest)"] == with_limits(columns, "rank", 4, WAKE, ".0f")
    assert shown["Excess cases"] == with_limits(columns, "excess", 4, WAKE, "+.0f")
    east = regions.labels.index("East")
    assert shown["All of East"] == with_limits(regions.columns, "smoothed", 4, east, ".1f")


def test_a_forecast_is_marked_and_has_limits_for_its_count(find, result):
    columns = result.atlas.columns
    assert not find("#forecast").is_displayed() and "Cases forecast" not in facts(find)
    find("#period").send_keys(Keys.END)
    assert find("#forecast").is_displayed() and "forecast for 2003" in find("#headline").text
    assert find("#card h3").text.endswith("2003 (forecast)") and "Cases" not in facts(find)
    limits = (columns[f"cases_{end}"][5, WAKE] for end in ("lower", "upper"))
    assert facts(find)["Cases forecast"] == "{:,.0f} to {:,.0f}".format(*limits)
    assert find("#hatched path").get_attribute("d") == ""
    legend = result.plot(panel="smoothed", period=2003).get_legend()
    assert "(forecast)" in legend.get_title().get_text()


def test_an_alarm_is_on_the_card(browser, find, result):
    row, area = np.argwhere(result.atlas.columns["alarm"])[0].tolist()
    assert "Alarm" not in find("#card").text
    browser.execute_script(
        "change(arguments[0])", {"group": row // 3, "period": row % 3, "area": area}
    )
    assert "Alarm: more cases" in find("#card").text


def test_the_main_figure_has_each_groups_map_on_one_scale(result):
    maps = [each for each in result.plot().collections if each.get_array() is not None]
    drawn = np.array([each.get_array() for each in maps])
    assert drawn == pytest.approx(result.atlas.columns["smoothed"][1::3])
    assert len({tuple(each.norm.boundaries) for each in maps}) == 1


def test_eight_years_of_weeks_stay_small_and_legible(counties, tmp_path):
    weeks = pd.date_range("2001-01-01", periods=417, freq="7D").strftime("%Y-%m-%d").tolist()
    result = mapped(counties, "NAME", periods=weeks, cycle=52, forecast=1)
    page = (result.save(tmp_path) / "report.html").read_text(encoding="utf-8")
    assert len(page) < 1.5e6 and page.index('alt="The season"') < page.index("<details")
    for panel in ("course", "season", "periods"):
        ax = result.plot(panel=panel)
        ax.figure.draw_without_rendering()
        labels = ax.texts if panel == "periods" else ax.get_xticklabels()
        boxes = [each.get_window_extent() for each in labels]
        assert len(boxes) > 3 and not any(a.overlaps(b) for a, b in pairwise(boxes))


def test_quiet_weeks_do_not_take_the_classes_from_an_epidemics_peak(counties):
    atlas = mapped(counties, periods=[str(week) for week in range(52)]).atlas
    level = 10 ** (1 - 5 * np.abs(np.linspace(-1, 1, 52)))
    rates = level[:, None] * np.random.default_rng(0).lognormal(0, 0.8, (52, 100))
    scale = rate_scale([replace(atlas, columns={"smoothed": rates}, reference=level)])
    assert len(set(scale.of(rates[26]))) >= 3 and scale.breaks[0] >= 0.03


def test_a_map_with_no_alarm_can_plot_that_and_says_what_another_panel_needs():
    result = mapped(gss.datasets.nc_sids().head(5), periods=["2020", "2021", "2022"], forecast=1)
    result.atlas.columns["alarm"][:] = False
    assert result.plot(Figure().add_subplot(), panel="alarm").collections
    assert "alarm" not in [layer.name for layer in viewer_of(result.atlas)["layers"]]
    with pytest.raises(gss.InputError, match="no panel 'ratio', which needs the option groups"):
        result.plot(panel="ratio")


@pytest.mark.parametrize("inches", [4, 6, 9])
def test_the_labels_of_weeks_stay_apart_on_axes_of_any_width(inches):
    weeks = list(pd.date_range("2020-01-06", periods=104, freq="7D").strftime("%Y-%m-%d"))
    figure = Figure(figsize=(inches, 3), layout="constrained")
    ax = mapped(gss.datasets.nc_sids().head(5), periods=weeks).plot(
        figure.add_subplot(), panel="course"
    )
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 1 and all(left.x1 < right.x0 for left, right in pairwise(boxes))
