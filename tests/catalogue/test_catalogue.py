"""What must hold for every tool, checked on its example."""

import dataclasses
import inspect
import json
import pickle
import re

import pandas as pd
import pytest
from matplotlib import pyplot

import gisspatialstats as gss
from gisspatialstats.analysis.common_options import entries
from gisspatialstats.catalogue import option as declare
from gisspatialstats.catalogue.arguments import checked_options
from gisspatialstats.catalogue.docstrings import documented, first_paragraph
from gisspatialstats.catalogue.spec import SUFFIXES
from gisspatialstats.catalogue.tools import BY, SHARED_OPTIONS, TOOLS, describe, example
from gisspatialstats.io.write import suffix_of
from tests.fronts import assert_same_numbers, library_result

every_tool = pytest.mark.parametrize("name", TOOLS)


@every_tool
def test_options_are_those_of_the_function(name):
    signature = dict(inspect.signature(getattr(gss, name)).parameters)
    declared = {each.name: each for each in TOOLS[name].parameters}
    assert declared.keys() == signature.keys() - {"data", "by", "executor"}
    assert not declared.keys() & {each.name for each in SHARED_OPTIONS}
    for option, parameter in declared.items():
        default = signature[option].default
        if default is inspect.Parameter.empty:
            assert parameter.required, option
        else:
            assert parameter.default == default, option


@every_tool
def test_the_result_is_frozen_portable_and_shows_well(name):
    result = library_result(name)
    assert isinstance(result.table, pd.DataFrame) and result.n > 0
    assert getattr(gss, type(result).__name__) is type(result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.n = 0
    facts = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert pickle.loads(pickle.dumps(result)).to_dict() == facts
    assert {number.name for number in TOOLS[name].numbers} <= facts.keys()
    assert repr(result) == result.summary() and "<table" in result._repr_html_()
    ax = pyplot.subplots()[1]
    assert result.plot(ax) is ax and ax.has_data()


@every_tool
def test_outputs_are_as_declared(name):
    outputs = library_result(name)._outputs()
    declared = {output.name: output for output in TOOLS[name].outputs}
    assert {n for n in declared if not declared[n].optional} <= outputs.keys() <= declared.keys()
    for key, output in outputs.items():
        assert suffix_of(output) == SUFFIXES[declared[key].kind], key
        if declared[key].column and declared[key].kind == "vector":
            assert declared[key].column in output


@every_tool
def test_a_call_repeats_and_leaves_its_input_alone(name):
    arguments = example(TOOLS[name])
    before = pickle.dumps(arguments)
    result = getattr(gss, name)(**arguments)
    assert_same_numbers(result.to_dict(), library_result(name).to_dict())
    for key, value in pickle.loads(before).items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(arguments[key], value)


@every_tool
def test_help_is_the_docstring_that_python_shows(name):
    tool, docstring = TOOLS[name], getattr(gss, name).__doc__
    assert "common_options" not in docstring
    assert tool.summary == docstring.splitlines()[0]
    listed = re.findall(r"^([a-z]\w*)\n    ", docstring, re.M)
    assert sorted(listed) == sorted(inspect.signature(getattr(gss, name)).parameters)
    for option in (*tool.parameters, BY):
        assert option.help == first_paragraph(entries(docstring)[option.name])


@every_tool
def test_help_has_nothing_for_python_alone(name):
    python_only = (
        r"[`\"]|[a-z]_[a-z]|\b(None|True|False|array|mapping|Series|Grid|\w*DataFrame|Section)\b"
        r"|\beq\. "
    )
    for option in TOOLS[name].parameters:
        assert not re.search(python_only, option.help), option.name
        assert option.help.endswith("."), option.name


def test_an_option_must_be_in_the_docstring():
    with pytest.raises(LookupError, match="no entry for colour"):
        documented(dataclasses.replace(TOOLS["krige"], parameters=(declare.text("colour", "Hue"),)))


def test_the_catalogue_is_json():
    assert [tool["name"] for tool in json.loads(json.dumps(describe()))["tools"]] == list(TOOLS)


def test_text_becomes_arguments():
    options = {"value": 1, "directions": ["0,45", 90], "max_distance": "5 km", "bandwidth": None}
    assert checked_options(TOOLS["estimate_variogram"], options) == {
        "value": "1",
        "directions": [0, 45, 90],
        "max_distance": "5 km",
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colour": "red"}, "no option 'colour'"),
        ({"seed": "soon"}, "seed must be a whole number"),
        ({"value": {"a": 1}}, "value takes one value"),
        ({"method": "magic"}, "method must be one of"),
        ({"lags": "[[1, 0"}, "lags is not valid JSON"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gss.InputError, match=message):
        checked_options(TOOLS["isotropy_test"], options)
