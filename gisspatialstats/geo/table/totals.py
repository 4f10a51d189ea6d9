"""Telling a table's real classes from their totals, and from what was not recorded.

A total is known by its label, or else by its numbers: it equals the sum of other classes.
"""

import re
import unicodedata

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array

# Words that mean a total wherever they stand, and so can mark a row of any table.
TOTAL_WORDS = (
    *("total", "totals", "grand total", "column total", "subtotal", "sum"),
    *("gesamt", "insgesamt", "summe", "totale", "totaal", "итого", "合计"),
)
# Phrases that may also be the name of a place, such as All Saints.
TOTAL_PHRASE = r"(?:grand |sub ?)?totals?\b.*|.*\btotals?|all (?!other)\w+|overall"
# Labels that mean a total only in a column of classes, such as the sexes.
_ALL_CLASSES = (
    r"t|tot|all(?! other)(?: .*)?|todos|tous|ensemble|persons|people|combined|crude|both(?: .*)?"
    r"|(?:males?|men) (?:and )?(?:females?|women)|age (?:adjusted|standardi[sz]ed)"
)
_TOTAL = re.compile("|".join([*TOTAL_WORDS, TOTAL_PHRASE, _ALL_CLASSES]))
_UNKNOWN = re.compile(
    r"(age |idade |y )?(|ns|n ?a|nan|unk|unkn|unknown|missing|unspecified|unstated|undetermined"
    r"|not (stated|known|specified|reported|recorded|available|given)"
    r"|ign|ignorad[oa]|desconocid[oa]|inconnue?|unbekannt)( age| sex| race| ethnicity| origin)?"
)
# Small counts agree by chance, so a sum must hold in FEWEST_ROWS rows with totals over SMALL_COUNT.
SMALL_COUNT = 10
FEWEST_ROWS = 3
_MOST_CLASSES = 40  # among which subtotals are sought
_NOT_STATED = 0.1  # the share of a total that may be in none of its parts


def is_total(label: object) -> bool:
    """Tell whether a class's label stands for all the others, as "Both sexes" does."""
    return bool(_TOTAL.fullmatch(words(label)))


def is_unknown(label: object) -> bool:
    """Tell whether a class's label is blank, or says that it was not recorded."""
    return bool(_UNKNOWN.fullmatch(words(label)))


def plain(label: object) -> str:
    """Lower a label's case, and drop its accents and its odd dashes."""
    text = "" if pd.isna(label) else unicodedata.normalize("NFKD", str(label).casefold())
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    return re.sub("[\u2010-\u2015\u2212]", "-", text).replace("_", " ")


def words(label: object) -> str:
    """Reduce a label to its words, without punctuation."""
    return " ".join(re.findall(r"\w+", plain(label)))


def cross_table(values: Array, row: Array, column: Array) -> Array:
    """Sum ``values`` into a 2-D table by their ``row`` and ``column`` codes, which count from 0.

    A cell with no value other than NaN is NaN.
    """
    shape, known = (row.max(initial=-1) + 1, column.max(initial=-1) + 1), ~np.isnan(values)
    place = row[known] * shape[1] + column[known]
    sums, size = (np.bincount(place, each, shape[0] * shape[1]) for each in (values[known], None))
    return np.where(size > 0, sums, np.nan).reshape(shape)


def total_columns(counts: Array, people: Array | None = None) -> list[int]:
    """List the columns of a `cross_table` that are the sum of two or more of the others.

    ``counts`` is (areas, classes), and ``people`` has the populations in the same shape. A total
    whose counts do not quite add up, because some are hidden or in no class, is found if its people
    do. Columns are tried from the largest sum down, and with over `_MOST_CLASSES` only the largest
    is.
    """
    found: list[int] = []
    for total in np.argsort(-np.nansum(counts, axis=0))[:_MOST_CLASSES].tolist():
        others = [k for k in range(counts.shape[1]) if k != total and k not in found]
        own, rest = counts[:, total], counts[:, others]
        if len(others) > 1 and (
            _adds_up(own, rest)
            or _is_subtotal(own, rest)
            or (
                people is not None
                and _adds_up(people[:, total], people[:, others], rounding=len(others))
                and _nearly_adds_up(own, rest)
            )
        ):
            found.append(total)
        if counts.shape[1] > _MOST_CLASSES:
            break
    return found


def _adds_up(total: Array, parts: Array, rounding: float = 0.0) -> bool:
    """Tell whether (rows, k) ``parts`` sum to ``total`` within ``rounding``, in 80% of rows.

    Only totals above `SMALL_COUNT` are judged, and a row with a missing part only if it agrees. At
    least `FEWEST_ROWS` of the agreeing rows must have two or more positive parts.
    """
    is_large = total > SMALL_COUNT
    is_equal = np.abs(total - np.nansum(parts, axis=1)) <= rounding + 1e-9 * total
    is_telling = is_large & (is_equal | ~np.isnan(parts).any(axis=1))
    agreeing = (is_equal & is_large & ((parts > 0).sum(axis=1) > 1)).sum()
    return bool(agreeing >= FEWEST_ROWS and is_equal[is_telling].mean() >= 0.8)


def _nearly_adds_up(total: Array, parts: Array) -> bool:
    """Tell whether ``total`` is never below the sum of the (rows, k) ``parts``, nor far above it.

    Over the rows with nothing missing, the excess may be a share `_NOT_STATED` of the total. At
    least `FEWEST_ROWS` totals must be above `SMALL_COUNT`.
    """
    excess = total - np.nansum(parts, axis=1)
    is_whole = ~np.isnan(total + parts.sum(axis=1))
    return bool(
        (total > SMALL_COUNT).sum() >= FEWEST_ROWS
        and not (excess < 0).any()
        and excess[is_whole].sum() <= _NOT_STATED * total[is_whole].sum()
    )


def _is_subtotal(total: Array, others: Array) -> bool:
    """Tell whether ``total`` is the sum of some of the (rows, k) columns ``others``.

    It is if non-negative least squares gives each of those columns the slope 1 and the rest 0, and
    they pass `_adds_up`. The fit uses the first 1,000 complete rows, and needs k + `FEWEST_ROWS`.
    """
    whole = np.flatnonzero(~np.isnan(total + others.sum(axis=1)))[:1000]
    if len(whole) < others.shape[1] + FEWEST_ROWS:
        return False
    from scipy.optimize import nnls  # slow to import, and seldom needed by the reader

    try:
        slopes = nnls(others[whole], total[whole])[0]
    except (RuntimeError, np.linalg.LinAlgError):  # some releases of SciPy, on equal columns
        return False
    is_part = np.isclose(slopes, 1)
    return np.allclose(slopes, is_part, atol=1e-6) and _adds_up(total, others[:, is_part])
