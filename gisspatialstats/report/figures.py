"""The look of every plot. Matplotlib is slow to load, so that waits until one is drawn."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING, Any

import numpy as np

from gisspatialstats.core.errors import InputError
from gisspatialstats.report.panel import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, ORANGE, GREEN = COLOURS[:3]
GREY = "#8C8C8C"
_DPI = 128

_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 12,
    "axes.titleweight": "bold",
    "font.size": 10,
    "hatch.linewidth": 0.45,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # TrueType, which publishers accept and can edit
    "svg.hashsalt": "gisspatialstats",
}
# The same result always gives the same file.
_UNDATED: Any = {"png": {"Software": None}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def draw(panel: Panel, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw a panel on the axes, or on those of a new pyplot figure."""
    with _styled():
        if ax is None:
            from matplotlib import pyplot

            layout = "compressed" if panel.in_atlas else "constrained"  # or a key may be cut off
            ax = _axes(pyplot.figure(figsize=panel.size, layout=layout), panel)
        elif panel.polar and ax.name != "polar":
            raise InputError(f"The {panel.name!r} panel needs axes made with projection='polar'.")
        panel.draw(ax, **options)
        ax.set_title(panel.title, y=None if panel.polar else 1)  # searching for its place is slow
    _keep_text_plain(ax)
    return ax


def rendered(panel: Panel, kind: str = "png", dpi: int = 300) -> bytes:
    """Render a panel for print, without pyplot, which is not safe in threads and opens windows."""
    from matplotlib.figure import Figure

    figure, buffer = Figure(figsize=panel.size, layout="constrained"), io.BytesIO()
    with _styled():
        draw(panel, _axes(figure, panel))
        figure.savefig(buffer, format=kind, dpi=dpi, bbox_inches="tight", metadata=_UNDATED[kind])
    return buffer.getvalue()


def for_screen(panel: Panel) -> bytes:
    """Render a panel as a PNG in one pass: draw it with wide margins, and trim them.

    That takes half the time of Matplotlib's layout, which measures every label several times.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    size, margin = np.array(panel.size), np.array([1.7, 1.0])
    figure = Figure(figsize=tuple(size + margin), dpi=_DPI)
    corner, sides = (0.4 * margin + 0.65) / (size + margin), (size - 0.9) / (size + margin)
    figure.subplots_adjust(*corner, *(corner + sides))
    canvas = FigureCanvasAgg(figure)
    with _styled():
        draw(panel, _axes(figure, panel))
        canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    is_ink = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
    rows, cols = np.flatnonzero(is_ink.any(axis=1)), np.flatnonzero(is_ink.any(axis=0))
    if is_ink[[0, -1]].any() or is_ink[:, [0, -1]].any() or not len(rows):
        return rendered(panel, dpi=_DPI)
    trimmed = Image.fromarray(pixels[rows[0] : rows[-1] + 1, cols[0] : cols[-1] + 1])
    page = Image.new(
        "RGB", (max(int(size[0] * _DPI), trimmed.width) + 8, trimmed.height + 8), "white"
    )
    page.paste(trimmed, ((page.width - trimmed.width) // 2, 4))
    buffer = io.BytesIO()
    page.save(buffer, "png", compress_level=3)
    return buffer.getvalue()


def _styled() -> Any:
    from matplotlib import rc_context

    return rc_context(_STYLE)


def _axes(figure: Figure, panel: Panel) -> Axes:
    return figure.add_subplot(projection="polar" if panel.polar else None)


def _keep_text_plain(ax: Axes) -> None:
    """Stop dollar signs in a column's name from being read as mathematics."""
    for axes in ax.figure.axes:
        legend = axes.get_legend()
        texts = [axes.xaxis.label, axes.yaxis.label, *axes.texts]
        texts += [*legend.get_texts(), legend.get_title()] if legend else []
        texts += [axes.title, axes._left_title]  # type: ignore[attr-defined]
        for text in texts:
            text.set_parse_math(False)
