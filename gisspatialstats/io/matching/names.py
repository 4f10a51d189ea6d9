"""Matching areas by name, within their state or region. What is ambiguous stays unmatched."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gisspatialstats.io.matching.keys import KeyTexts, plain
from gisspatialstats.io.matching.us import FORMER_NAMES, postal_code

_KIND = re.compile(
    r" (city and borough|county|co|parish|borough|census area|municipality|municipio"
    r"|planning region|(?P<city>city))$"
)
_SHORT = {"saint": "st", "sainte": "ste", "sankt": "st", "fort": "ft", "mount": "mt", "&": "and"}
_FOOTNOTE_MARKS = re.compile(r"(?: ?\([\d, ]+\)|[*†‡§^#]+)+$")


class PlaceName(NamedTuple):
    """``St. Louis County, MO`` is the stem ``stlouis``, of the kind county, in ``mo``."""

    region: tuple[str, ...]
    stem: str
    kinds: tuple[str, ...]  # James City County has two

    def may_be(self, other: "PlaceName") -> bool:
        """Tell whether two names' kinds, such as county or city, agree wherever both have one."""
        return all(mine == theirs for mine, theirs in zip(self.kinds, other.kinds))


def match_names(layer: KeyTexts, table: KeyTexts) -> tuple[np.ndarray, np.ndarray]:
    """Return each table name's position in the layer, or -1, and a mask of the ambiguous names.

    Names are compared only with those of the same region and stem. Among these, a pair is accepted
    if neither of its sides fits anything else: first pairs of the very same kind, such as two
    cities, and then pairs in which one side leaves its kind out.
    """
    areas, keys = _parsed(layer), _parsed(table)
    area_regions, key_regions = ({name.region for name in side} - {()} for side in (areas, keys))
    # A layer with no regions may be that of any one, so the table must have no more than one.
    if not key_regions or (not area_regions and len(key_regions) == 1):
        areas, keys = ([name._replace(region=()) for name in side] for side in (areas, keys))
    namesakes: dict[object, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for side, names in enumerate((areas, keys)):
        for position, name in enumerate(names):
            if name.stem:
                namesakes[name.region, name.stem][side].append(position)
    # Where most names say "County", a bare one may be a state's row: Iowa beside Iowa County.
    gives_kinds = sum(bool(name.kinds) for name in keys) > len(keys) / 2
    found, is_ambiguous = np.full(len(keys), -1), np.zeros(len(keys), bool)
    for free, open_keys in namesakes.values():
        first = [key for key in open_keys if keys[key].kinds or not gives_kinds]
        for among, agree in (
            (first, _have_same_kinds),
            (first, PlaceName.may_be),
            (open_keys, PlaceName.may_be),
        ):
            pairs = [
                (k, a) for k in among if found[k] < 0 for a in free if agree(keys[k], areas[a])
            ]
            for key, area in pairs:
                if sum(k == key or a == area for k, a in pairs) == 1:
                    found[key] = area
                    free.remove(area)
        for key in open_keys:
            is_ambiguous[key] = found[key] < 0 and any(keys[key].may_be(areas[a]) for a in free)
    return found, is_ambiguous


def stems(names: Iterable[str]) -> list[str]:
    """Return each name's `PlaceName.stem`, or "" for a name that ends in its state."""
    return ["" if (place := _place_name(name, ())).region else place.stem for name in names]


def _have_same_kinds(one: PlaceName, other: PlaceName) -> bool:
    return one.kinds == other.kinds


def _parsed(parts: KeyTexts) -> list[PlaceName]:
    """Parse each row's key columns as one name in its regions.

    The names are in the column with the most distinct values, among those that do not hold US
    states. The other columns are the regions.
    """

    def suitability_as_names(position: int) -> tuple[bool, int]:
        distinct = set(parts[position])
        return sum(not postal_code(text) for text in distinct) > len(distinct) / 2, len(distinct)

    main = max(range(len(parts)), key=suitability_as_names) if len(parts) > 1 else 0
    return [_place_name(row[main], row[:main] + row[main + 1 :]) for row in zip(*parts)]


@lru_cache(1 << 14)
def _place_name(name: str, regions: tuple[str, ...]) -> PlaceName:
    """Split a name into its region, stem and kinds. The stem is empty if the name has digits.

    ``regions`` has the texts of the row's other key columns. If there are none, a US state after a
    comma is the region: "St. Louis County, MO" gives (("mo",), "stlouis", ("county",)). Parishes,
    boroughs and the like are all of the kind "county", and the only other kind is "city".
    """
    name = _FOOTNOTE_MARKS.sub("", name)
    head, _, tail = name.rpartition(",")
    if head and not tail.strip().isdecimal() and postal_code(tail):
        name, regions = head, regions or (tail,)
    region = tuple(sorted(postal_code(text) or _words(text) for text in regions))
    words = re.sub("^city of (.+)", r"\1 city", _words(name))
    kinds: tuple[str, ...] = ()
    while kind := _KIND.search(words):
        words, kinds = words[: kind.start()], (kind["city"] or "county", *kinds)
    stem = words.replace(" ", "")  # De Kalb is DeKalb
    is_name = any(map(str.isalpha, stem)) and not any(map(str.isdigit, stem))
    return PlaceName(region, FORMER_NAMES.get((*region, stem), stem) if is_name else "", kinds)


def _words(text: str) -> str:
    """Drop accents and punctuation, and shorten the words that are often shortened."""
    letters = re.sub("[\u0300-\u036f'’]", "", unicodedata.normalize("NFKD", plain(text)))
    words = re.split(r"[\s.,/()–-]+", letters)
    return " ".join(_SHORT.get(word, word) for word in words if word)
