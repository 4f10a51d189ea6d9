"""The catalogue and the jobs as OGC API - Processes documents."""

from dataclasses import replace
from datetime import datetime, timezone
from typing import Any

from gisspatialstats.catalogue.spec import FILE_KINDS, Parameter, Tool
from gisspatialstats.catalogue.tools import SHARED_OPTIONS
from gisspatialstats.core.version import __version__
from gisspatialstats.service.jobs.store import Job
from gisspatialstats.service.media import FILE_TYPES, MEDIA_TYPES, essence

Document = dict[str, Any]

RELATION = "http://www.opengis.net/def/rel/ogc/1.0/"
CONFORMANCE = [
    f"http://www.opengis.net/spec/ogcapi-processes-1/1.0/conf/{name}"
    for name in ("core", "ogc-process-description", "json", "dismiss")
]
# The formats in which each kind of output can be asked for. The first is the default.
_FORMATS = {"vector": (".gpkg", ".geojson", ".csv"), "table": (".csv",), "raster": (".tif",)}
_TYPES = {"number": "number", "integer": "integer", "flag": "boolean", "json": "array"}
_UPLOAD = {
    "type": "object",
    "properties": {
        "value": {"description": "GeoJSON, a table's text, or a file in base64. No reference."},
        "mediaType": {"type": "string", "enum": list(MEDIA_TYPES.values())},
        "encoding": {"type": "string", "enum": ["base64"]},
        "name": {"type": "string", "description": "What messages and notes call the file."},
        "reading": {"type": "object", "description": "Reading options for this file alone."},
    },
}


def link(href: str, rel: str, title: str, kind: str = "application/json") -> Document:
    return {"href": href, "rel": rel, "type": kind, "title": title}


def landing_page(base: str) -> Document:
    """Return the API's root document of links. ``base`` is the service's URL, ending in a slash."""
    openapi = "application/vnd.oai.openapi+json;version=3.0"
    return {
        "title": "gisspatialstats",
        "description": "Nonparametric spatial statistics.",
        "links": [
            link(base, "self", "This page"),
            link(f"{base}openapi.json", "service-desc", "The API definition", openapi),
            link(f"{base}docs", "service-doc", "The API documentation", "text/html"),
            link(f"{base}conformance", RELATION + "conformance", "Conformance classes"),
            link(f"{base}processes", RELATION + "processes", "The tools"),
            link(f"{base}jobs", RELATION + "job-list", "The jobs"),
        ],
    }


def process_summary(tool: Tool, base: str) -> Document:
    """Return a tool's entry in the list of processes. ``base`` is the service's URL."""
    address = f"{base}processes/{tool.name}"
    return {
        "id": tool.name,
        "title": tool.title,
        "description": tool.summary,
        "version": __version__,
        "jobControlOptions": ["sync-execute", "async-execute", "dismiss"],
        "outputTransmission": ["value", "reference"],
        "links": [
            link(address, "self", "Its description"),
            link(f"{address}/execution", RELATION + "execute", "Run it"),
        ],
    }


def process_description(tool: Tool, base: str) -> Document:
    return process_summary(tool, base) | {
        "description": f"{tool.summary}\n\n{tool.help}",
        "inputs": {each.name: _input(each) for each in inputs_of(tool)},
        "outputs": outputs_of(tool),
    }


def inputs_of(tool: Tool) -> list[Parameter]:
    """List a tool's options, with its input file first."""
    first = Parameter("input", "layer", "Input", tool.input_help, required=True)
    shared = (replace(each, many=True) if each.name == "table" else each for each in SHARED_OPTIONS)
    return [first, *tool.parameters, *shared]


def outputs_of(tool: Tool) -> Document:
    """Describe every output that a tool can give, as its title and JSON schema by name."""
    outputs = [
        ("result", "Every number, the summary and the notes", {"type": "object"}),
        *((n.name, n.label, {"type": "string" if n.text else "number"}) for n in tool.numbers),
        *((each.name, each.label, _files(*_FORMATS[each.kind])) for each in tool.outputs),
        ("groups", "One row for each group, with by", _files(".csv")),
        ("figure", "The main picture to print, with figure", _files(".pdf", ".svg", ".png")),
        ("report", "Report", _files(".html")),
    ]
    return {name: {"title": title, "schema": schema} for name, title, schema in outputs}


def media_types(output: Document) -> list[str]:
    """List the types in which an entry of `outputs_of` can be sent."""
    schema = output["schema"]
    kinds = [each.get("contentMediaType") for each in schema.get("oneOf", [schema])]
    if kinds != [None]:
        return [essence(kind) for kind in kinds]
    return ["application/json"] + ["text/plain"] * (schema["type"] != "object")


def execute_request(tool: Tool) -> Document:
    """Describe the body that runs a tool, for OpenAPI."""
    properties = {}
    for each in inputs_of(tool):
        schema = _schema(each)
        if each.kind in FILE_KINDS:
            schema = {"oneOf": [schema["oneOf"][0], _UPLOAD]} if each.choices else _UPLOAD
        properties[each.name] = {"description": each.help} | (
            {"type": "array", "items": schema} if each.many else schema
        )
    wishes = {
        "transmissionMode": {"enum": ["value", "reference"]},
        "format": {"type": "object", "properties": {"mediaType": {"type": "string"}}},
    }
    mode = {"type": "object", "properties": wishes}
    required = [each.name for each in inputs_of(tool) if each.required]
    body = {
        "inputs": {"type": "object", "required": required, "properties": properties},
        "outputs": {"type": "object", "additionalProperties": mode},
        "response": {"enum": ["document", "raw"]},
    }
    schema = {"type": "object", "required": ["inputs"], "properties": body}
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


def job_status(job: Job, base: str) -> Document:
    """Return a job's status document, with times in UTC. ``base`` is the service's URL."""
    links = [link(f"{base}jobs/{job.id}", "self", "The job's status")]
    if job.status == "successful":
        links.append(link(f"{base}jobs/{job.id}/results", RELATION + "results", "The results"))
    times = {name: getattr(job, name) for name in ("created", "started", "finished")}
    return {
        "type": "process",
        "processID": job.process,
        "jobID": job.id,
        "status": job.status,
        "message": job.message,
        "progress": job.progress,
        **{k: datetime.fromtimestamp(t, timezone.utc).isoformat() for k, t in times.items() if t},
        "links": links,
    }


def _input(parameter: Parameter) -> Document:
    return {
        "title": parameter.label,
        "description": parameter.help,
        "minOccurs": int(parameter.required),
        "maxOccurs": "unbounded" if parameter.many else 1,
        "schema": _schema(parameter),
    }


def _schema(parameter: Parameter) -> Document:
    """Return the JSON schema of one value of an option."""
    if parameter.kind in FILE_KINDS:
        words = [{"type": "string", "enum": list(parameter.choices)}] if parameter.choices else []
        formats = parameter.accepts if parameter.kind == "file" else MEDIA_TYPES
        default = {} if parameter.default is None else {"default": parameter.default}
        return {"oneOf": [*words, *map(_file, formats)], **default}
    schema: Document = {"type": _TYPES.get(parameter.kind, "string")}
    if parameter.kind == "json":
        schema["items"] = {}
    if parameter.kind == "choice":
        schema["enum"] = list(parameter.choices)
    elif parameter.kind == "distance":
        schema = {"oneOf": [{"type": "number"}, {"type": "string"}]}
    elif parameter.choices and schema["type"] != "string":
        schema = {"oneOf": [schema, {"type": "string", "enum": list(parameter.choices)}]}
    limits = {name: getattr(parameter, name) for name in ("default", "minimum", "maximum")}
    return schema | {name: value for name, value in limits.items() if value is not None}


def _files(*suffixes: str) -> Document:
    """Return the JSON schema of a file in any of the formats with these extensions."""
    return _file(suffixes[0]) if len(suffixes) == 1 else {"oneOf": [*map(_file, suffixes)]}


def _file(suffix: str) -> Document:
    schema = {"type": "string", "contentMediaType": FILE_TYPES[suffix]}
    if suffix == ".geojson":
        return schema | {"type": "object", "format": "geojson-feature-collection"}
    if suffix == ".json":
        return schema | {"type": "object"}
    is_text = FILE_TYPES[suffix].startswith("text/")
    return schema if is_text else schema | {"contentEncoding": "base64"}
