"""The process that runs jobs, one after another."""

import json
import multiprocessing
import os
import signal
import threading
import traceback
import warnings
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from gisspatialstats.catalogue.tools import TOOLS
from gisspatialstats.core.errors import InputError, SpatialWarning
from gisspatialstats.core.progress import on_progress
from gisspatialstats.service.crs_guard import check_upload
from gisspatialstats.service.jobs.store import BAD_INPUT, UNFORESEEN
from gisspatialstats.service.uploads import Upload

# Tasks with these names run no tool. They describe files for the page: "contents" one file alone,
# and "survey" the join of several.
INSPECTIONS = ("contents", "survey")


class Task(NamedTuple):
    """What a worker needs. Files among the options are uploads, or lists of them."""

    tool: str
    input: Upload
    options: dict[str, Any]
    folder: Path
    formats: dict[str, str]

    def further_uploads(self) -> list[Upload]:
        """List the uploads among the options, which are all but the input."""
        lists = (each if isinstance(each, list) else [each] for each in self.options.values())
        return [item for items in lists for item in items if isinstance(item, Upload)]


def work(connection: Connection) -> None:
    """Answer each task with ("progress", label, fraction) messages, then ("end", details)."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is for the service to handle
    threading.Thread(target=_exit_with_the_service, daemon=True).start()
    warnings.simplefilter("ignore")
    import gisspatialstats.catalogue.run  # noqa: F401 - load it before the first job comes

    while True:
        try:
            task = connection.recv()
        except EOFError:
            return
        with on_progress(lambda *step: connection.send(("progress", *step))):
            connection.send(("end", _run(task)))


def _run(task: Task) -> dict[str, Any]:
    """Run a task, and return the keyword arguments with which `JobStore.finish` ends its job."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SpatialWarning)
            for upload in (task.input, *task.further_uploads()):
                check_upload(upload.path)
            files = {"result": _inspect(task)} if task.tool in INSPECTIONS else _outputs(task)
    except InputError as error:
        return {"status": "failed", "message": _without_folders(error, task), "reason": BAD_INPUT}
    except Exception as error:
        traceback.print_exc()
        message = f"The tool failed with {type(error).__name__}."
        return {"status": "failed", "message": message, "reason": UNFORESEEN}
    names = {name: path.name for name, path in files.items()}
    said = dict.fromkeys(str(each.message) for each in caught if each.category is SpatialWarning)
    return {"status": "successful", "message": "Done", "files": names, "warnings": list(said)}


def _outputs(task: Task) -> dict[str, Path]:
    """Run the tool, and return its files by output name, in the formats that were asked for."""
    from gisspatialstats.catalogue.run import run_tool
    from gisspatialstats.service.jobs.convert import converted

    files = run_tool(TOOLS[task.tool], task.input, task.options, task.folder).files
    return {name: converted(path, task.formats.get(name)) for name, path in files.items()}


def _inspect(task: Task) -> Path:
    """Describe the task's files, and return the JSON file that holds the description."""
    from gisspatialstats.service.jobs.contents import contents
    from gisspatialstats.service.jobs.survey import survey

    found: Any
    if task.tool == "contents":
        found = contents(task.input)
    else:
        found = survey(task.input, task.further_uploads(), task.options)
    task.folder.mkdir()
    (record := task.folder / "look.json").write_text(json.dumps(found))
    return record


def _without_folders(error: InputError, task: Task) -> str:
    """Return an error's message without the paths of the service's own folders."""
    message = str(error)
    for upload in (task.input, *task.further_uploads()):
        message = message.replace(f"{upload.path.parent}{os.sep}", "")
    return message


def _exit_with_the_service() -> None:
    if service := multiprocessing.parent_process():
        service.join()
        os._exit(1)
