"""A save replaces a result's own files, and never costs the user another."""

import itertools
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pandas as pd
import pyogrio
import pytest

import gisspatialstats as gss
from gisspatialstats.catalogue.run import run_tool
from gisspatialstats.catalogue.tools import TOOLS
from gisspatialstats.io.saving import result_folder
from gisspatialstats.io.write import write_output

# Disease maps with a covariate, saved by each release with small pictures. That of 0.3.0 has 25
# simulated areas in 3 regions, 2 groups and 3 years.
RELEASES = ("0.1.0", "0.2.0", "0.3.0")


def save(folder, *names, text="ours", inputs=()):
    with result_folder(folder, [], inputs) as scratch:
        for name in (*names, "report.html", "result.json"):
            (scratch / name).write_text(text)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(params=RELEASES)
def released(tmp_path, request):
    shutil.unpack_archive(Path(__file__).with_name(f"saved_by_{request.param}.zip"), tmp_path)
    return tmp_path


def test_an_earlier_results_files_are_replaced_or_removed_and_no_others(tmp_path):
    save(tmp_path, "areas.gpkg", "coefficients.csv", "figure.pdf", "edited.csv", "input.csv")
    (tmp_path / "edited.csv").write_text("mine")
    (tmp_path / "notes.txt").write_text("mine")
    save(tmp_path, "areas.gpkg", text="new", inputs=[str(tmp_path / "input.csv")])
    found = contents(tmp_path)
    assert found.pop("report.html").startswith(b"new")
    assert found == {"areas.gpkg": b"new", "result.json": b"new", "input.csv": b"ours"} | {
        "edited.csv": b"mine",
        "notes.txt": b"mine",
    }


@pytest.mark.parametrize(
    ("name", "message"),
    [("areas.gpkg", "not from an earlier result"), ("table.csv", "changed"), ("report.html", "")],
)
def test_a_users_file_in_the_way_stops_the_save(tmp_path, name, message):
    save(tmp_path, "table.csv")
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(gss.InputError, match=f"would overwrite .*{message}"):
        save(tmp_path, name, text="new")
    assert contents(tmp_path) == before


def test_viewing_a_geopackage_is_no_change_but_editing_it_is(tmp_path):
    def save_layer():
        with result_folder(tmp_path, ["areas.gpkg"], ()) as scratch:
            write_output(gss.datasets.nc_sids().head(2), scratch / "areas.gpkg")
            (scratch / "report.html").touch()

    def run(*statements):
        with closing(sqlite3.connect(tmp_path / "areas.gpkg", isolation_level=None)) as database:
            for statement in statements:
                database.execute(statement)

    save_layer()
    run("PRAGMA journal_mode = WAL", "PRAGMA journal_mode = DELETE")  # as QGIS does
    save_layer()
    run("CREATE TABLE layer_styles (style TEXT)")
    with pytest.raises(gss.InputError, match="was changed"):
        save_layer()


def test_a_record_cannot_name_a_file_outside_its_folder(tmp_path):
    save(folder := tmp_path / "out", "table.csv")
    shutil.move(folder / "table.csv", tmp_path)
    report = folder / "report.html"
    report.write_bytes(report.read_bytes().replace(b"table.csv", b"../table.csv"))
    save(folder)
    assert (tmp_path / "table.csv").exists()


def test_without_its_report_a_result_is_taken_for_the_users(tmp_path):
    save(tmp_path, "table.csv")
    (tmp_path / "report.html").unlink()
    before = contents(tmp_path)
    with pytest.raises(gss.InputError, match=r"as far as a report\.html there shows"):
        save(tmp_path, "table.csv", text="new")
    assert contents(tmp_path) == before


def test_two_saves_never_mix(tmp_path, monkeypatch):
    replace = os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: (time.sleep(0.002), replace(*paths)))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda k: save(tmp_path, "a.csv", f"{k}.csv", text=k), "012345"))
    found = contents(tmp_path)
    assert len(found) == 4 and len({content[:1] for content in found.values()}) == 1


def test_a_file_held_open_leaves_the_earlier_result_whole(tmp_path, monkeypatch):
    def replace_unless_open(source, target, replace=os.replace):
        if source == tmp_path / "b.csv":
            raise PermissionError(13, "The file is in use")
        replace(source, target)

    save(tmp_path, "a.csv", "b.csv", "c.csv")
    before = contents(tmp_path)
    monkeypatch.setattr(os, "replace", replace_unless_open)
    with pytest.raises(gss.InputError, match="close them"):
        save(tmp_path, "a.csv", "b.csv", "d.csv", text="new")
    assert contents(tmp_path) == before


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it kills a copy of this process")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("moves", range(9))
def test_a_save_killed_at_any_move_costs_the_next_one_nothing(tmp_path, moves):
    def replace_or_die(*paths, replace=os.replace, count=itertools.count()):  # noqa: B008
        if next(count) == moves:
            os._exit(9)
        replace(*paths)

    save(tmp_path, "a.csv", "b.csv")
    (tmp_path / "notes.txt").write_text("mine")
    if not (child := os.fork()):
        try:
            os.replace = replace_or_die
            save(tmp_path, "a.csv", "c.csv", "d.csv", text="killed")
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    assert (tmp_path / "result.json").exists() == (moves == 0)
    save(tmp_path, "a.csv", "c.csv", text="new")
    found = {name: content[:3] for name, content in contents(tmp_path).items()}
    ours = dict.fromkeys(["a.csv", "c.csv", "report.html", "result.json"], b"new")
    assert found == ours | {"notes.txt": b"min"}


def test_what_a_killed_save_of_an_earlier_version_left_is_cleared(tmp_path):
    for name in (".saving", f".writing-{'a' * 32}"):
        (tmp_path / name).mkdir()
    save(tmp_path)
    assert set(contents(tmp_path)) == {"report.html", "result.json"}


def test_more_columns_than_a_geopackage_holds(tmp_path):
    extra = pd.DataFrame(0, range(100), [f"extra{k}" for k in range(1990)])
    layer = pd.concat([gss.datasets.nc_sids(), extra], axis=1)
    layer.to_parquet(path := tmp_path / "wide.parquet")
    with (
        pytest.warns(gss.SpatialWarning, match="a GeoPackage holds at most 2,000"),
        pytest.raises(gss.InputError, match="no column 'absent'"),  # so before any fit
    ):
        run_tool(TOOLS["disease_map"], path, {"value": "absent"}, tmp_path / "out")
    with (
        pytest.warns(gss.SpatialWarning, match="a GeoPackage holds at most 2,000"),
        pytest.raises(gss.InputError, match="no column 'absent'"),
    ):
        gss.disease_map(layer, "absent")
    with pytest.warns(gss.SpatialWarning, match="no room for the input's 'extra"):
        write_output(layer[:2].assign(**{f"r{k}": 1.5 for k in range(20)}), tmp_path / "a.gpkg")
    assert {"NAME", "r0", "r19"} <= set(pyogrio.read_info(tmp_path / "a.gpkg")["fields"])


@pytest.mark.skipif(sys.platform == "win32", reason="it cannot limit the size of files")
def test_running_out_of_room_gives_one_message_in_every_format(tmp_path):
    script = """
import pathlib, resource, signal, numpy, gisspatialstats as gss
from gisspatialstats.io import saving, write
layer, cells = gss.datasets.nc_sids(), numpy.random.default_rng(0).random((50, 50))
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
outputs = [(layer, 9_000), (layer, 150_000), (layer.to_wkt(), 9_000), (gss.Grid(cells), 9_000)]
for output, room in outputs:
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, -1))
    try:
        with saving.result_folder(pathlib.Path(), [], ()) as scratch:
            write.write_output(output, scratch / f"a{write.suffix_of(output)}")
            (scratch / "report.html").touch()
    except gss.InputError as error:
        print(error)
"""
    command = [sys.executable, "-B", "-c", script]
    root = {"PYTHONPATH": str(Path(gss.__file__).parents[1])}
    run = subprocess.run(
        command, cwd=tmp_path, env=os.environ | root, capture_output=True, text=True
    )
    assert [line[:15] for line in run.stdout.splitlines()] == ["Cannot write to"] * 4, run.stderr
    assert not contents(tmp_path)


def test_a_full_disk_is_named(tmp_path):
    with pytest.raises(gss.InputError, match="the disk is full"), result_folder(tmp_path, [], ()):
        raise OSError(28, "No space left on device")


def test_a_released_folder_opens_whole(released):
    facts = json.loads((released / "result.json").read_text())
    assert (facts["format"], facts["format_version"]) == ("gisspatialstats-result", 1)
    opened = {
        p.stem: gss.read(p) for p in released.iterdir() if p.suffix in (".gpkg", ".csv", ".tif")
    }
    assert set(opened) >= {"areas", "surface", "contours", "covariance", "coefficients"}
    assert opened["areas"]["smoothed"].count() == facts["n"]
    assert opened["surface"].crs and len(opened["contours"])
    for table in released.glob("*.csv"):
        pd.testing.assert_frame_equal(opened[table.stem], pd.read_csv(table))


@pytest.mark.parametrize("released", ["0.3.0"], indirect=True)
def test_a_released_folder_keeps_its_groups_regions_and_periods(released):
    areas, regions, gaps, changes = (
        gss.read(released / f"{name}.gpkg")
        for name in ("areas", "regions", "disparities", "changes")
    )
    assert areas.groupby(["sex", "year"]).size().tolist() == [25] * 6
    assert regions["smoothed"].count() == 3 * 2 * 3
    assert (gaps["ratio"].count(), len(changes)) == (25 * 3, 25 * 2)
    save(released)  # which removes every file that the record in the report names
    assert set(contents(released)) == {"report.html", "result.json"}


@pytest.mark.filterwarnings("ignore::gisspatialstats.SpatialWarning")
@pytest.mark.parametrize("tool", ["fit_variogram", "estimate_covariance"])
def test_a_model_that_a_release_saved_gives_the_predictions_that_it_gave_then(tmp_path, tool):
    shutil.unpack_archive(Path(__file__).with_name("models_saved_by_0.3.0.zip"), tmp_path)
    sites, then = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("sites", "predictions"))
    now = gss.krige(sites, "zinc", coordinates=["x", "y"], model=tmp_path / f"{tool}.json", at=then)
    assert now.table["prediction"].tolist() == pytest.approx(then[tool].tolist(), rel=1e-6)


def test_a_released_folder_can_be_saved_over(released):
    (released / "notes.csv").write_text("mine")
    result = gss.disease_map(gss.datasets.nc_sids(), cases="SID74", population="BIR74")
    names = {path.stem for path in result.save(released).iterdir()}
    assert names == {*result._outputs(), "report", "result", "notes"}
    assert "coefficients" not in names and len(gss.read(released / "areas.gpkg")) == 100


def test_a_released_folder_keeps_what_it_did_not_write_or_was_edited_later(released):
    (released / "table.csv").write_text("mine")
    with (released / "areas.gpkg").open("ab") as edited:
        edited.write(b"mine")
    os.utime(released / "areas.gpkg", (time.time() + 3600,) * 2)
    for name in ("table.csv", "areas.gpkg"):
        with pytest.raises(gss.InputError, match="would overwrite"):
            save(released, name)
