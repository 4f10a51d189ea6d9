"""An account of a table's rows and sums, from its file to the frame that a tool is given.

Reading cannot know which columns will be the cases and the people, so it accounts for every
column of numbers. ``attrs["steps"]`` is a list of JSON data. Each file has a first step of the
kind "given", and each later step holds what an operation took away, so that

    given - (sum of the file's later steps) = what the frame holds,

for the rows and for each column. A step that adds rows is negative.

========== ==============================================================================
kind       rows
========== ==============================================================================
where      not chosen by the option ``where``
changed    removed or edited by the user's own code
summary    of whole states or the nation
superseded of a county's other code
unmatched  whose key has no area
unstated   with a blank year, age or other label
incomplete whose values are part of a sum that lacks another part
summed     merged into one by ``sum``
repeated   copied for each year or group of another file
blank      added for the areas and groups that the file lacks
========== ==============================================================================
"""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.table.columns import SharedRecord

StepRecord = dict[str, Any]


def column_sums(frame: pd.DataFrame) -> dict[str, float]:
    """Add up each column of numbers, without its missing values."""
    sums = {}
    for name, column in pd.DataFrame(frame, copy=False).items():  # a plain frame has no attrs
        if column.dtype.kind in "iuf":
            values = column.to_numpy()
            values = column.to_numpy(float, na_value=np.nan) if values.dtype == object else values
            sums[str(name)] = float(values.sum(dtype=float, where=np.isfinite(values)))
    return sums


class Account:
    """The list of steps from the files to a frame, to which an operation adds its own.

    A step is a mapping with its ``file``, its ``kind``, a ``text`` for the user, and the ``rows``
    and the column ``sums`` that it took away. A frame with no steps is taken as given, under the
    name ``file``. If it has changed since its last step, as under a filter in pandas, the
    difference is a step of the kind "changed".
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        file: str = "the table",
        sums: Callable[[pd.DataFrame], dict[str, float]] = column_sums,
    ) -> None:
        self._sums, now = sums, sums(frame)
        given = {"file": file, "kind": "given", "text": "As given", "rows": len(frame), "sums": {}}
        first, *later = frame.attrs.get("steps") or [given]
        known = {name for step in (first, *later) for name in step["sums"]}
        new = {name: total for name, total in now.items() if name not in known}
        self.steps: list[StepRecord] = [SharedRecord(first | {"sums": first["sums"] | new}), *later]
        self._balance(len(frame), now, "changed", "Left out or changed after reading")

    def record(self, frame: pd.DataFrame, kind: str, text: str, **details: Any) -> None:
        """Add a step for whatever an operation took away in making ``frame``.

        ``kind`` is one of those in the module's table, and ``text`` describes the step to the user.
        ``details`` are further entries of the step. No step is added if nothing changed.
        """
        self._balance(len(frame), self._sums(frame), kind, text, **details)

    def rename(self, columns: Mapping[Hashable, Hashable], files: Mapping[str, str]) -> None:
        """Keep only these columns, and give them and the files their new names."""
        names = {str(old): str(new) for old, new in columns.items()}
        for position, step in enumerate(self.steps):
            renamed = {
                key: {names[name]: value for name, value in step[key].items() if name in names}
                for key in step.keys() & {"sums", "by_area"}
            }
            file = files.get(step["file"], step["file"])
            self.steps[position] = SharedRecord(step | renamed | {"file": file})

    def _balance(
        self, rows: int, sums: dict[str, float], kind: str, text: str, **details: Any
    ) -> None:
        """Append the step that makes each file's account add up to these ``rows`` and ``sums``.

        Nothing is appended for a file whose account already does.
        """
        for given in [step for step in self.steps if step["kind"] == "given"]:
            later = [s for s in self.steps if s["file"] == given["file"] and s is not given]
            lost_rows = given["rows"] - sum(step["rows"] for step in later) - rows
            lost = {}
            for name, total in given["sums"].items():
                left = total - sum(step["sums"].get(name, 0.0) for step in later)
                now = sums.get(name, left)  # a column that was dropped is of no more concern
                lost[name] = (
                    0.0 if math.isclose(left, now, abs_tol=1e-12 * abs(total)) else left - now
                )
            if lost_rows or any(lost.values()):
                step = {"file": given["file"], "kind": kind, "text": text, "rows": lost_rows}
                self.steps.append(SharedRecord(step | {"sums": lost} | details))


def settled(frame: pd.DataFrame) -> list[StepRecord]:
    """Return the steps from the files to the frame as it is now."""
    return Account(frame).steps


def by_area(lost: pd.DataFrame, areas: Array, index: pd.Index) -> dict[str, Any]:
    """Break a step's lost sums down by area, as details for `Account.record`.

    ``lost`` has the lost rows, and ``areas`` the position in the layer's ``index`` of each one's
    area.
    """
    sums = lost.select_dtypes("number").groupby(areas).sum()
    columns = {str(name): column.astype(float).tolist() for name, column in sums.items()}
    return {"areas": index[sums.index].tolist(), "by_area": columns}
