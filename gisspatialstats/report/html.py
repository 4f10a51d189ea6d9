"""The self-contained HTML report, and the notebook display."""

import base64
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from gisspatialstats.core.progress import track
from gisspatialstats.geo.units import readable
from gisspatialstats.report.charts import Chart
from gisspatialstats.report.figures import for_screen
from gisspatialstats.report.panel import Panel

_MOST_ROWS = 500


def report(
    title: str,
    facts: Mapping[str, Any],
    panels: Sequence[Panel],
    tables: Mapping[str, pd.DataFrame],
    files: Mapping[str, Path],
    viewer: Mapping[str, Any] | None = None,
) -> str:
    """Write a result's page from its ``to_dict()`` as ``facts``, its pictures and its tables.

    ``viewer`` is the interactive map from `viewer_of`, if there is one. The pictures that it also
    shows are then left out. ``tables`` are by heading, and ``files`` are the saved outputs to list.
    """
    drawn = track([each for each in panels if not (viewer and each.in_atlas)], "Drawing the report")
    pictures = [(each, _data_uri(each)) for each in drawn]
    numbers = {
        name: _cell(value)
        for name, value in facts.items()
        if isinstance(value, int | float | str)
        and name not in ("format", "format_version", "version", "summary")
    }
    return _template("report.html").render(
        title=title,
        viewer=viewer,
        facts=facts,
        is_public=any(each.in_atlas for each in panels),
        pictures=pictures,
        tables={heading: _table(table, _MOST_ROWS) for heading, table in tables.items()},
        numbers=numbers,
        files=[path.name for path in files.values()],
    )


def notebook_card(title: str, summary: str, notes: Sequence[str], table: pd.DataFrame) -> str:
    """Show a result's summary, notes and first rows."""
    return _template("card.html").render(
        title=title, summary=summary, notes=notes, table=_table(table, 5)
    )


def _data_uri(panel: Panel) -> str:
    if isinstance(panel.draw, Chart):
        chart = _template("chart.svg").render(panel.draw.layout(), title=panel.title)
        return f"data:image/svg+xml;base64,{base64.b64encode(chart.encode()).decode()}"
    return f"data:image/png;base64,{base64.b64encode(for_screen(panel)).decode()}"


def _table(table: pd.DataFrame, most: int) -> dict[str, Any]:
    """Return what the template ``table.html`` needs to show the first ``most`` rows."""
    shown = pd.DataFrame(table.head(most)).select_dtypes(exclude="geometry")
    has_labels = any(shown.index.names) or shown.index.dtype.kind not in "iu"
    rows = [[_cell(value) for value in row] for row in shown.itertuples(index=has_labels)]
    header = [shown.index.name or ""] * has_labels + list(shown.columns)
    is_number = [False] * has_labels + [kind.kind in "iuf" for kind in shown.dtypes]
    facts = {"total": len(table), "for_readers": table.attrs.get("for_readers", False)}
    return {"header": header, "rows": rows, "is_number": is_number, **facts}


def _cell(value: object) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    return readable(value, 4) if isinstance(value, float) else str(value)


@cache
def _template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("gisspatialstats.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    # Style sheets and scripts are ours, and go in as they are.
    environment.globals["inline"] = lambda name: Markup(loader.get_source(environment, name)[0])  # nosec B704
    return environment.get_template(name)
