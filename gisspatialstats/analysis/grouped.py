"""One tool run on many groups, gathered in one table."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from gisspatialstats.analysis.groups import split
from gisspatialstats.analysis.maps import stacked
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.distribute import stream
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, muted, note, warn
from gisspatialstats.core.types import Column
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.table.columns import unused
from gisspatialstats.report.atlas import Atlas
from gisspatialstats.report.panel import Panel
from gisspatialstats.report.result import Result, jsonable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVEL = 0.05
_MOST_PICTURED = 12


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GroupedResult(Result):
    """The result of any tool that was given ``by``.

    Attributes
    ----------
    table
        One row per group: its key, ``n``, the tool's numbers, ``notes``, and the ``error``
        that stopped it, if any. Tests add ``pvalue_adjusted`` (Benjamini and Hochberg's false
        discovery rate) and ``pvalue_holm`` (Holm's family-wise rate).
    results
        Each group's own result by its key, except for the groups that failed.
    """

    results: dict[Hashable, Result]
    _keys: pd.DataFrame
    _numbers: tuple[str, ...]

    _title: ClassVar[str] = "Results by group"

    def summary(self) -> str:
        """Describe the result in a few lines, with a conclusion in plain words."""
        title = next(iter(self.results.values()))._title
        groups = counted(len(self.table), "group")
        lines = [f"{title} for {groups}, by {' and '.join(map(str, self._keys))}."]
        if failed := len(self.table) - len(self.results):
            lines.append(f"{failed:,} of them could not be analysed; the column 'error' says why.")
        maps = [(row, result) for row, result in self._analysed if row in self._maps]
        for row, result in maps[:_MOST_PICTURED]:
            lines.append(f"{self._label(row)}. {result.summary().splitlines()[0]}")
        if "pvalue" in self.table:
            test = "The test of a regional trend" if maps else "The test"
            raw, adjusted = (self.table[["pvalue", "pvalue_adjusted"]] <= LEVEL).sum()
            lines.append(
                f"{test} in the column 'pvalue' is significant in {adjusted:,} of "
                f"{len(self.results):,} at a false discovery rate of {LEVEL:.0%} "
                f"({raw:,} before allowing for the number of tests)."
            )
        return "\n".join(lines)

    def _censored(self, text: str) -> str:
        return next(iter(self.results.values()))._censored(text)

    def _facts(self) -> dict[str, Any]:
        failed = len(self.table) - len(self.results)
        return {"groups": len(self.table), "failed": failed, "table": self.table}

    def _tables(self) -> dict[str, pd.DataFrame]:
        remarks = self._keys.assign(**{unused("notes", set(self._keys)): self.table["notes"]})
        tables = {
            "Groups": self.table.drop(columns="notes"),
            "Notes on the groups": remarks[self.table["notes"] != ""],
        }
        return {heading: table for heading, table in tables.items() if len(table)}

    def _panels(self) -> list[Panel]:
        """List the report's pictures: up to four of numbers by group, and the first groups' own.

        The numbers are those that differ between groups, with the p-value first. The first
        `_MOST_PICTURED` groups each get their main picture, or their disease map.
        """
        varying = [name for name in self._numbers if self.table[name].nunique() > 1]
        varying.sort(key=lambda name: (name != "pvalue", name == "n"))
        # Columns with the same values would give the same picture.
        varying = list(self.table[varying].T.drop_duplicates().index)
        overview = [self._overview(name) for name in varying[:4] or ["n"]]
        if self._maps:
            maps = self._map_panels()
            return maps[:1] + overview + maps[1:]
        return overview + [
            self._group_panel(row, result, result._panels()[0])
            for row, result in self._analysed[:_MOST_PICTURED]
        ]

    def _atlas(self) -> Atlas | None:
        return stacked(list(self._maps.values()), self._map_labels) if self._maps else None

    def _map_panels(self) -> list[Panel]:
        """The groups' disease maps on one colour scale: side by side, and then one by one."""
        from gisspatialstats.report.atlas_panels import atlas_panels, side_by_side
        from gisspatialstats.report.layers import has_outlines, rate_scale

        atlases = list(self._maps.values())
        scale = rate_scale(atlases)
        panels = [
            self._group_panel(row, result, atlas_panels(self._maps[row], scale)[0])
            for row, result in self._analysed[:_MOST_PICTURED]
        ]
        together = has_outlines(atlases[0])
        return [side_by_side(atlases, self._map_labels), *panels] if together else panels

    @cached_property
    def _maps(self) -> dict[int, Atlas]:
        """Each group's atlas by its row, if the tool is the disease map."""
        return {row: atlas for row, result in self._analysed if (atlas := result._atlas())}

    @property
    def _map_labels(self) -> list[str]:
        return [self._label(row) for row in self._maps]

    @property
    def _analysed(self) -> list[tuple[int, Result]]:
        """The row and the result of each group that did not fail."""
        rows = np.flatnonzero(self.table["error"].isna()).tolist()
        return list(zip(rows, self.results.values()))

    def _overview(self, name: str) -> Panel:
        """Make the picture of the table's column ``name``, with one point for each group."""
        title = f"{_words(name).capitalize()} by group"
        return Panel(name, title, "One point for each group.", partial(self._draw, name))

    def _group_panel(self, row: int, result: Result, main: Panel) -> Panel:
        title = f"{self._label(row)}: {main.title}"
        return replace(main, name=f"group_{row + 1}", title=title, caption=result.summary())

    def _label(self, row: int) -> str:
        """Name the group in a row of the table by its key."""
        return ", ".join(str(column.iloc[row]) for _, column in self._keys.items())

    def _draw(self, name: str, ax: "Axes") -> None:
        """Plot the table's column ``name`` by group; for p-values, also the adjusted ones."""
        ax.plot(self.table[name].to_numpy(float, na_value=np.nan), "o", label="each group")
        if name == "pvalue":
            ax.plot(self.table["pvalue_adjusted"].to_numpy(), "x", label="adjusted")
            ax.axhline(LEVEL, color="0.5", linestyle="--", linewidth=1)
            ax.legend()
        shown = range(0, len(self.table), 1 + len(self.table) // 13)
        labels = [self._label(row)[:18] for row in shown]
        ax.set_xticks(shown, labels, rotation=45, ha="right", parse_math=False)
        ax.set_xlim(-0.5, len(self.table) - 0.5)
        ax.set(xlabel=", ".join(map(str, self._keys)), ylabel=_words(name))

    def _outputs(self) -> dict[str, pd.DataFrame | Grid]:
        """Stack the groups' tables and layers; a raster is saved per group, by row number."""
        stacks: dict[str, list[pd.DataFrame]] = {}
        rasters = {}
        for row, result in self._analysed:
            for name, output in result._outputs().items():
                if isinstance(output, Grid):
                    rasters[f"{name}_{row + 1}"] = output
                else:
                    stacks.setdefault(name, []).append(_labelled(output, self._keys.iloc[[row]]))
        tables = {name: pd.concat(parts) for name, parts in stacks.items()}
        return {"groups": self.table, **tables, **rasters}


def run_groups(
    tool: Callable[..., Result], arguments: Mapping[str, Any], by: Column
) -> GroupedResult:
    """Call a tool for each group that ``by`` defines, and gather the results in one table.

    ``arguments`` are those of the whole call, by name. Every group gets the same options, the seed
    among them. A group that fails keeps its row, with its error, and it is an error only if all
    fail. P-values are adjusted for the number of groups that have one.
    """
    keys, calls = split(arguments, by)
    outcomes = list(stream(partial(_attempt, tool), calls, "Analysing the groups", len(keys)))
    labels = [key if len(key) > 1 else key[0] for key in keys.itertuples(index=False, name=None)]
    results = {key: found for key, (found, _) in zip(labels, outcomes) if found is not None}
    failed = [(key, row) for key, (found, row) in zip(labels, outcomes) if found is None]
    errors = [f"For {key!r}: {row['error']}" for key, row in failed]
    if not results:
        raise InputError(f"No group could be analysed. {errors[0]}")
    if errors:
        warn(f"{counted(len(errors), 'group')} could not be analysed. {errors[0]}")
    for _, row in failed:
        row["error"] = next(iter(results.values()))._censored(row["error"])
    _pass_on_notes([result.notes for result in results.values()])
    found = pd.DataFrame([row for _, row in outcomes])
    numbers = tuple(found.select_dtypes("number"))
    if "pvalue" in found:
        found["pvalue_adjusted"], found["pvalue_holm"] = adjusted(found["pvalue"].to_numpy(float))
    found = found[[*found.columns.drop(["notes", "error"]), "notes", "error"]]
    keys = keys.rename(columns={k: unused(f"{k}_group", set(found)) for k in keys if k in found})
    return GroupedResult(
        n=sum(result.n for result in results.values()),
        table=pd.concat([keys, found], axis=1),
        results=results,
        _keys=keys,
        _numbers=numbers,
    )


def adjusted(pvalues: Array) -> tuple[Array, Array]:
    """Return Benjamini and Hochberg's (1995) and Holm's (1979) adjusted p-values; NaN stays NaN.

    With the m p-values in ascending order, the i-th becomes ``min(m p_j / j for j >= i)`` for the
    false discovery rate, and ``max((m + 1 - j) p_j for j <= i)``, up to 1, for the family-wise
    rate.
    """
    from scipy.stats import false_discovery_control  # slow to import

    order = np.argsort(pvalues)[: np.isfinite(pvalues).sum()]
    ranked, rank, count = pvalues[order], np.arange(1, len(order) + 1), len(order)
    discovery, holm = np.full((2, len(pvalues)), np.nan)
    discovery[order] = false_discovery_control(ranked)
    holm[order] = np.minimum(np.maximum.accumulate(ranked * (count + 1 - rank)), 1.0)
    return discovery, holm


def _pass_on_notes(notes: list[tuple[str, ...]]) -> None:
    """Repeat the notes that all groups share, and say how many groups have others besides."""
    shared = [text for text in notes[0] if all(text in others for others in notes)]
    for text in shared:
        note(text)
    if noted := sum(len(own) > len(shared) for own in notes):
        note(f"See the column 'notes' for remarks on {counted(noted, 'group')}.")


def _words(name: str) -> str:
    return name.replace("_", " ").replace("pvalue", "p-value")


def _attempt(
    tool: Callable[..., Result], arguments: dict[str, Any]
) -> tuple[Result | None, dict[str, Any]]:
    """Run one group without issuing its warnings; return its result and its row of the table.

    The row has the result's scalar facts and its notes. After bad input or a failure of linear
    algebra, the result is None and the row has the error's message.
    """
    try:
        with muted():
            result = tool(**arguments)
    except (InputError, np.linalg.LinAlgError) as error:
        return None, {"notes": "", "error": str(error)}
    scalars = jsonable({name: fact for name, fact in result._facts().items() if np.isscalar(fact)})
    return result, {"n": result.n, **scalars, "notes": " ".join(result.notes), "error": None}


def _labelled(output: pd.DataFrame, key: pd.DataFrame) -> pd.DataFrame:
    """Add the group's ``key``, a frame of one row, as the first columns of an output.

    A column that the output already has with that value is not repeated.
    """
    output = output.copy()
    for position, (name, label) in enumerate(key.items()):
        if name in output and output[name].isna().all():  # as hide_below leaves it
            output[name] = label.iloc[0]
        elif name not in output or (output[name] != label.iloc[0]).any():
            output.insert(position, unused(str(name), set(output)), label.iloc[0])
    return output
