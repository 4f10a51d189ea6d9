"""A disease map's input, read and checked in one piece."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import real_number, whole_number
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.types import Column, Columns, Data
from gisspatialstats.disease.inputs.areas import (
    ground_areas,
    names_and_states,
    read_rows,
)
from gisspatialstats.disease.inputs.columns import InputColumns, read_columns, warn_of_other_total
from gisspatialstats.disease.inputs.groups import Regions, read_regions
from gisspatialstats.disease.inputs.layout import AreaPeriods
from gisspatialstats.disease.inputs.placement import place_rows, warn_of_absent_rows
from gisspatialstats.disease.inputs.rates import Rates, read_rates, warn_of_empty_areas
from gisspatialstats.disease.inputs.reconciliation import incomplete_cells, reconcile
from gisspatialstats.disease.inputs.shape import warn_of_area_that_is_total
from gisspatialstats.disease.inputs.strata import (
    Standardisation,
    describe_population,
    read_strata,
    standardise,
)
from gisspatialstats.disease.latent.graph import Graph
from gisspatialstats.disease.neighbours import nearby_graph
from gisspatialstats.disease.standards import Standard
from gisspatialstats.geo.table.columns import Covariates
from gisspatialstats.report.names import full_names

_AGE_ADJUSTED = re.compile(r"(?i)age[\W_]*(?:adj|standardi|std)|^(?:aa|as|ds)m?r$")
_ABOUT_A_RATE = re.compile(r"(?i)lower|upper|limit|error|confidence|least|most|[\W_](?:se|ci)\b")
_PERCENT = re.compile(r"(?i)%|pct|per ?cent|coverage")


@dataclass(frozen=True, eq=False)
class Study:
    """The groups, periods and areas, with their data. Arrays have the layout's shape."""

    layout: AreaPeriods
    columns: InputColumns
    standardisation: Standardisation | None
    rates: Rates
    graph: Graph
    covariates: Covariates  # by row of the input
    per: float
    names: Array | None
    states: Array | None
    regions: Regions | None
    reconciliation: pd.DataFrame
    incomplete: Array  # the cells that lose too many cases for a verdict
    describes: str  # whom the rates are for, such as "ages 45 and over"; empty for everyone

    @property
    def times(self) -> Array:
        return self.layout.periods.times if self.layout.periods else np.zeros(1)

    @property
    def is_relative(self) -> bool:
        """Whether the rates are ratios of cases to expected cases."""
        if self.standardisation:
            return self.standardisation.is_relative
        return self.columns.rate_name is None and not self.columns.size_is_population

    @property
    def is_rate_of_counts(self) -> bool:
        """Whether the rates were worked out from cases and population."""
        return self.columns.rate_name is None and not self.is_relative

    @property
    def ceiling(self) -> float:
        """The rate at which everyone is a case, if that is known."""
        if self.rates.noise == "binomial" and not self.standardisation:
            return self.per
        is_percent = _PERCENT.search(self.columns.rate_name or "")
        return 100.0 if is_percent and np.nanmax(self.columns.rate) <= 100 else np.inf

    @property
    def adjusted_rate_column(self) -> str | None:
        """The name of an age-adjusted rate that the table holds, if it has one."""
        frame = self.layout.rows.source
        numeric = frame.select_dtypes("number") if isinstance(frame, pd.DataFrame) else ()
        names = (name for name in map(str, numeric) if not _ABOUT_A_RATE.search(name))
        return next(filter(_AGE_ADJUSTED.search, names), None)

    @cached_property
    def full_names(self) -> Array:
        return full_names(self.layout.areas, self.names, self.states, in_sentence=True)

    def regions_of(self, column: Column) -> Regions:
        """Read any column as the shown areas' regions."""
        return read_regions(self.layout.rows, self.layout.area, self.layout.shown, column)

    @cached_property
    def people(self) -> Array:
        """Each cell's population or expected cases, whether or not it has data. If neither was
        given, the weights by which the rates are averaged.
        """
        if self.columns.size_name is None:
            return self._from_nearest_period(self.rates.weights)
        return self._from_nearest_period(self._sizes)

    @cached_property
    def exposure(self) -> Array:
        """Each cell's exposure, as in `Rates`. A cell with no data gets the exposure that its
        population implies, or else that of its nearest period, or else 0.
        """
        adjusted = self.standardisation
        if adjusted:
            weight = 1.0 if adjusted.weight is None else adjusted.weight
            return self._from_nearest_period(self.layout.total(weight * adjusted.exposure))
        has_data, sizes = self.rates.has_data & (self._sizes > 0), self._sizes
        if not has_data.any():
            return self._from_nearest_period(self.rates.exposure)
        per_head = np.where(has_data, self.rates.exposure, 0.0) / np.where(has_data, sizes, 1.0)
        usual, per_head = np.median(per_head[has_data]), self._from_nearest_period(per_head)
        own = sizes * np.where(per_head > 0, per_head, usual)
        return self._from_nearest_period(np.where(self.rates.has_data, self.rates.exposure, own))

    @cached_property
    def cases_per_rate(self) -> Array:
        """What each cell's rate is multiplied by to give its cases. This is `exposure`, except
        under direct adjustment, where that is a smaller, effective exposure.
        """
        if not self.standardisation:
            return self.exposure
        return self._from_nearest_period(self.layout.total(self.standardisation.exposure))

    def covariate_values(self) -> Array:
        """Return the covariates as (covariates, slices, areas).

        A missing value is its area's mean, or in a forecast that of the nearest period that has
        one. It is an error if a covariate differs between a cell's strata, or never differs between
        areas.
        """
        layout, design = self.layout, []
        for name, column in zip(self.covariates.names, self.covariates.matrix.T):
            values, size = layout.mean(column), np.nanmax(np.abs(column))
            spread = layout.mean(np.abs(column - values.ravel()[layout.cell]))
            if (spread > 1e-9 * size).any():
                raise InputError(
                    f"The covariate {name!r} differs between the strata of one area. Name it in "
                    "`strata` instead, or give it one value for each area and period."
                )
            if np.ptp(values[self.rates.has_data]) <= 1e-12 * size:
                raise InputError(f"The covariate {name!r} is constant where there are values.")
            across_areas = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
            if np.nanmax(across_areas) <= 1e-12 * size:
                raise InputError(
                    f"The covariate {name!r} is the same in all areas at any one time, so its "
                    "effect cannot be told from the common trend. Leave it out."
                )
            typical = pd.Series(column).groupby(layout.area).mean().to_numpy()[layout.shown]
            latest = self._from_nearest_period(values, ~np.isnan(values))
            values = np.where(layout.is_forecast[:, None], latest, values)
            design.append(np.where(np.isnan(values), typical, values))
        return np.reshape(design, (-1, *layout.shape))

    def log_density(self) -> Array | None:
        """Return the log of each area's people, or expected cases, per unit of ground; None if
        nothing says how large the areas' populations are.

        The people are averaged over the observed periods that have any, and added up over the
        groups. With only cases and rates, the exposures stand in for them. An area with none gets
        the mean log density.
        """
        layout, columns = self.layout, self.columns
        if columns.size_name is None and (columns.cases_name is None or columns.has_errors):
            return None
        sizes = layout.total(columns.size) if columns.size_name else self.rates.weights
        sizes = sizes * ~layout.is_forecast[:, None]
        sizes = sizes.reshape(layout.group_count, layout.period_count, -1)
        people = (sizes.sum(axis=1) / np.maximum((sizes > 0).sum(axis=1), 1)).sum(axis=0)
        known = people > 0
        found = np.log(people[known] / ground_areas(layout.areas)[known])
        density = np.full(len(known), found.mean())
        density[known] = found
        return density

    @property
    def is_complete(self) -> Array:
        """Mark the cells that have data, and are not `incomplete`."""
        return self.rates.has_data & ~self.incomplete

    def hidden_bounds(self) -> list[Array]:
        """Return the least and the most cases of each cell with a hidden count; NaN in the rest."""
        columns, total = self.columns, self.layout.total
        is_hidden = total(1.0 * columns.hidden, columns.informative) > 0
        ends = (np.fmax(columns.cases, end) for end in (columns.least, columns.most))
        return [np.where(is_hidden, total(end, columns.informative), np.nan) for end in ends]

    def sums(self) -> dict[str, Array]:
        """Return the cases and the population of each cell, under their columns' names. The cases
        are NaN where any of the cell's counts is hidden, or it has no data.
        """
        columns, layout = self.columns, self.layout
        sums = {}
        if columns.cases_name:
            whole = layout.total(1.0 * (columns.hidden & columns.informative)) == 0
            cases = layout.total(columns.cases, columns.informative)
            sums[columns.cases_name] = np.where(self.rates.has_data & whole, cases, np.nan)
        if columns.size_name:
            sums[columns.size_name] = np.where(self._sizes > 0, self._sizes, np.nan)
        return sums

    @cached_property
    def _sizes(self) -> Array:
        """Each cell's people, or expected cases: of its rows with data, or failing that of all."""
        size, total = self.columns.size, self.layout.total
        used = total(size, self.columns.informative)
        return np.where(used > 0, used, total(size))

    def _from_nearest_period(self, values: Array, known: Array | None = None) -> Array:
        """Replace each cell that is not ``known``, by default each zero, by the value of the same
        area and group in the nearest period that is.
        """
        shape = self.layout.group_count, self.layout.period_count, -1
        known = (values > 0 if known is None else known).reshape(shape)
        count = self.layout.period_count
        period = np.arange(count)[:, None]
        before = np.maximum.accumulate(np.where(known, period, -2 * count), axis=1)
        after = np.minimum.accumulate(np.where(known, period, 3 * count)[:, ::-1], axis=1)[:, ::-1]
        nearest = np.where(period - before <= after - period, before, after).clip(0, count - 1)
        return np.take_along_axis(values.reshape(shape), nearest, axis=1).reshape(values.shape)


def read_study(
    data: Data,
    value: Column | None,
    measures: dict[str, Any],
    *,
    strata: Columns | None = None,
    standard: Standard | None = None,
    time: Column | None = None,
    covariates: Columns | None = None,
    per: float = 1,
    names: Column | None = None,
    groups: Column | None = None,
    reference: str | float | None = None,
    regions: Column | None = None,
    forecast: int = 0,
    margin: Column | None = None,
    limits_level: float | None = None,
    threshold: float | None = None,
) -> Study:
    """Read and check the input, gather its rows into groups, periods and areas, and account for the
    rows that are left out.

    ``measures`` are the options of `read_columns`, and the others are those of `disease_map`. The
    value of ``threshold`` is not used here, but some checks depend on whether one was given.
    """
    per = real_number(per, "per", 0, strict=True)
    forecast = whole_number(forecast, "forecast", 0)
    if forecast and time is None:
        raise InputError("forecast adds periods at the end, so it needs time.")
    if reference is not None and groups is None:
        raise InputError("reference is one of the groups. Name their column with groups.")
    rows, area = read_rows(data, value, any(each is not None for each in (strata, time, groups)))
    columns = read_columns(rows, **measures, margin=margin, limits_level=limits_level)
    rows = replace(rows, name=columns.rate_name or str(columns.cases_name))
    labels = read_strata(rows, strata)
    if labels or groups is not None:
        columns = columns.without_cases_among_nobody(tolerant=standard is None and groups is None)
    placement = place_rows(
        rows, area, columns, labels, time, forecast, groups, reference, covariates
    )
    layout, exclusions = placement.layout, placement.exclusions
    named = names_and_states(layout.areas, names)
    called = full_names(layout.areas, *named, in_sentence=True)
    graph = nearby_graph(layout.areas.coords, layout.areas.shapes)
    standardisation = standardise(layout, columns, labels, standard, per)
    rates = read_rates(layout, columns, per, standardisation, graph)
    warn_of_absent_rows(layout, columns, labels, called)
    place = (np.cumsum(layout.shown) - 1)[area]
    warn_of_area_that_is_total(columns, place, exclusions.kept, called)
    warn_of_empty_areas(rates, called)
    if threshold is None:
        warn_of_other_total(columns, exclusions.kept)
    return Study(
        layout,
        columns,
        standardisation,
        rates,
        graph,
        placement.covariates,
        per,
        *named,
        regions=None if regions is None else read_regions(rows, area, layout.shown, regions),
        reconciliation=reconcile(rows, columns, exclusions),
        incomplete=incomplete_cells(placement, columns, called, is_relative=threshold is None),
        describes=describe_population(layout, labels, exclusions.kept),
    )
