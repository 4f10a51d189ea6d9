"""Replacing the Python names of options in a message by their labels in a dialog.

The QGIS plugin loads this file by itself, so it imports only the standard library of Python 3.8.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

# Text in quotes is the user's: a column, a value or a file.
_QUOTED = re.compile(r"""(?<!\w)('.*?'|".*?")(?!\w)""")
# A word that may name an option: (a backtick or two hyphens)(the name)(an equals sign).
_WORD = re.compile(r"(?<![\w/\\.-])(`|--)?([a-z]\w*(?:-[a-z]+)*)`?(?![\w/\\-]|\.\w)(=?)")
# Most names are ordinary words too, so the words around them decide. While a message is being
# rewritten, a null character follows each label, so that the next name in a list is recognised.
_SURE_BEFORE = re.compile(r"(^|[.?] |\b(give|set|leave|pass|option) (both |either )?)$", re.I)
_LIKELY_BEFORE = re.compile(r"\b(as|with|without|use|add|needs|out|shorter|longer|smaller) $", re.I)
_LIST_BEFORE = re.compile(r"\0(,|,? and|,? or) $")
_LIKELY_AFTER = re.compile(
    r"[,.:;)]|$| (and|or|as|to|too|out|if|is|must|applies|given|names|needs)\b"
)
_PREPOSITIONS = ("at", "by", "on", "per", "where")


def with_labels(message: str, labels: Mapping[str, str]) -> str:
    """Turn ``Use a larger cell_size`` into ``Use a larger 'Cell size'``.

    ``labels`` maps the options' Python names to their labels. A name is replaced if it is written
    as code, with backticks, two hyphens, an underscore or an equals sign, or if the words around it
    show that it is an option. Text in quotes is left alone.
    """
    quoted = [found.span() for found in _QUOTED.finditer(message)]
    done, position = "", 0
    for word in _WORD.finditer(message):
        mark, name, equals = word[1], word[2].replace("-", "_"), word[3]
        if name not in labels or any(start < word.start() < end for start, end in quoted):
            continue
        before = done + message[position : word.start()]
        is_code = mark or equals or "_" in word[2]
        if is_code or _reads_as_option(name, before, message[word.end() :]):
            done, position = f"{before}'{labels[name]}'{' = ' if equals else ''}\0", word.end()
    return (done + message[position:]).replace("\0", "")


def _reads_as_option(name: str, before: str, after: str) -> bool:
    """Tell from the text before and after it whether an ordinary word names an option."""
    is_sure = _SURE_BEFORE.search(before) or _LIST_BEFORE.search(before)
    if is_sure and name not in _PREPOSITIONS:
        return True
    return bool((is_sure or _LIKELY_BEFORE.search(before)) and _LIKELY_AFTER.match(after))
