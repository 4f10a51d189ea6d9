"""Users' scripts pass type checking, with the right result types."""

from pathlib import Path

import pytest

SCRIPT = """
# mypy: warn-unused-ignores
from concurrent.futures import ThreadPoolExecutor
from typing_extensions import assert_type
import gisspatialstats as gss

data = gss.datasets.nc_sids()
pool = ThreadPoolExecutor()
assert_type(gss.krige(data, "z"), gss.KrigingResult)
assert_type(gss.krige(data, "z", executor=pool), gss.KrigingResult)
assert_type(gss.krige(data, "z", by=None), gss.KrigingResult)
assert_type(gss.krige(data, "z", by="year"), gss.GroupedResult)
assert_type(gss.disease_map(data, "z", by=["a", "b"], executor=pool), gss.GroupedResult)
gss.krige(data, "z", neighbors=8)  # type: ignore[call-overload]
"""


def test_by_and_executor_have_types(tmp_path, monkeypatch):
    mypy = pytest.importorskip("mypy.api")
    monkeypatch.chdir(Path(__file__).parents[1])
    (tmp_path / "script.py").write_text(SCRIPT)
    report, _, status = mypy.run([str(tmp_path / "script.py")])  # a flag would void mypy's cache
    assert status == 0, report
