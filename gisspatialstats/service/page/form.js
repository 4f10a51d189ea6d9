// The form: the user's files, the tool, and its options, all laid out from the catalogue.

import { card, notes, question } from "./cards.js";
import { byId, element, option } from "./dom.js";
import { field, folding, isEmpty, keepingFocus } from "./fields.js";
import { addFiles, choose, files, read, removeFile, setUpFiles } from "./files.js";
import { inspect } from "./service.js";
import { set, setData, setting } from "./settings.js";
import { extensions } from "./uploads.js";
import { UNUSED, crsAdvice, fits, inputsOf, takesFile, usesOf } from "./uses.js";

const KEYS = ["on", "table_on"]; // each file has its own here
const SURVEYED = ["where", "sum"]; // these change the rows that are joined
const FOR_REPEATS = ["time", "strata", "groups", "by", "where", "sum"];

let catalogue, tool, inputs, uses = new Map();
let survey = null, surveyed = ""; // what the joined data holds, and for which files and options
const pending = new Set();

export function setUp(described) {
  catalogue = described;
  setUpFiles(catalogue, update);
  for (const group of new Set(catalogue.tools.map((each) => each.group))) {
    const tools = catalogue.tools.filter((each) => each.group === group);
    byId("tool").append(element("optgroup", { label: group },
      ...tools.map((each) => option(each.name, each.title))));
  }
  byId("tool").onchange = () => chooseTool(byId("tool").value);
  byId("chooser").accept = extensions(catalogue.media_types).join(",");
  byId("chooser").onchange = ({ target }) => {
    awaited(addFiles([...target.files]));
    target.value = "";
  };
  // Anywhere on the page: a near miss would otherwise make the browser leave for the file.
  for (const type of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", type === "dragover");
      if (type === "drop") awaited(addFiles([...event.dataTransfer.files]));
    });
  }
  chooseTool(catalogue.tools[0].name);
}

// Returns the tool, its inputs and the names of its files, or throws what the user must still do.
export async function request() {
  while (pending.size) await Promise.all(pending);
  for (const file of files.filter((each) => uses.get(each) !== UNUSED)) {
    const asked = question(file, about(file), inputs.filter((input) => fits(file, input)));
    if (asked) throw new Error(`${file.name}: ${asked}`);
  }
  if (!files.length) throw new Error("Add a file first.");
  if (dataProblem()) throw new Error(dataProblem());
  const given = { ...valuesOf(parameters()), ...furtherFiles(), ...dataFiles(survey.keys) };
  const labels = (names) => names.map((name) => named(name).label).join(" and ");
  const missing = tool.parameters.filter((p) => p.required && !(p.name in given));
  if (missing.length) throw new Error(`Still to choose: ${labels(missing.map((p) => p.name))}.`);
  const isMet = (names) => names.every((name) => name in given);
  if (!isRaster() && tool.needs.length && !tool.needs.some(isMet)) {
    throw new Error(`Still to choose: ${tool.needs.map(labels).join(", or ")}.`);
  }
  return { tool, inputs: given, names: [...new Set([...data(), ...used()])].map((f) => f.name) };
}

// Takes a job's output as the input called `use`, of the tool called `toolName` if one is named.
export function takeOutput(file, use, toolName = tool.name) {
  if (use === "input") for (const earlier of data()) choose(earlier, UNUSED);
  byId("tool").value = toolName;
  chooseTool(toolName);
  awaited(addFiles([file], use));
  byId("data-heading").scrollIntoView();
  byId("tool").focus({ preventScroll: true });
}

const usedAs = (use) => files.filter((file) => uses.get(file) === use);
const used = () => inputs.flatMap(({ name }) => usedAs(name));
const data = () => [...usedAs("input"), ...usedAs("table")];
const isRaster = () => data()[0]?.content?.kind === "raster";
const isOwnToFile = ({ name }) => KEYS.includes(name) || catalogue.reading_options.includes(name);
const parameters = () =>
  [...tool.parameters, ...catalogue.shared_options.filter((p) => !isOwnToFile(p))];
const named = (name) => parameters().find((parameter) => parameter.name === name);

// Remember a promise until it settles, so that Run waits for files that are still being read.
// The options are drawn again when it does, and until then screen readers are told to wait.
function awaited(work) {
  const markBusy = () => byId("options").setAttribute("aria-busy", pending.size > 0);
  pending.add(work);
  markBusy();
  work.finally(() => {
    pending.delete(work);
    markBusy();
  });
}

function chooseTool(name) {
  tool = catalogue.tools.find((each) => each.name === name);
  inputs = inputsOf(tool, catalogue.shared_options);
  byId("tool-summary").textContent = tool.summary;
  byId("tool-help").replaceChildren(...tool.help.split("\n\n").map((p) => element("p", {}, p)));
  update();
}

// Works out the files' uses again, and surveys the data if that has changed.
function update() {
  uses = usesOf(files, inputs);
  setData(data());
  const options = Object.fromEntries(SURVEYED.map((name) => [name, setting(tool, named(name))]));
  const isRead = data().length && !data().some((file) => file.state);
  const wanted = isRead ? JSON.stringify([data().map((f) => [f.id, f.reading]), options]) : "";
  if (wanted !== surveyed) {
    [surveyed, survey] = [wanted, null];
    byId("reading").textContent = wanted && "Reading…";
    if (wanted) awaited(surveyData(wanted, { ...options, ...dataFiles([]) }));
  }
  draw();
}

// Ask the service for the joined data's columns and suggested options. `wanted` identifies the
// files and options, so that an answer that is out of date is ignored.
async function surveyData(wanted, given) {
  const tell = (words) => {
    if (wanted === surveyed) byId("reading").textContent = words;
  };
  const found = await inspect("survey", given, tell).catch(({ message }) => ({ problem: message }));
  if (wanted !== surveyed) return;
  survey = found;
  tell(found.is_counties ? "The rows are US counties, whose boundaries are built in." : "");
  draw();
}

// What the user must still do before the data can be analysed, or "".
function dataProblem() {
  if (!data().length) return "Mark one of the files as the data.";
  if (survey.problem) return survey.problem;
  if (!usedAs("input").length && !(survey.is_counties && tool.accepts.includes("polygons"))) {
    return `${tool.title} needs to know where the rows are. Add their boundaries or sites, or ` +
      `choose the columns of coordinates under "How to read it".`;
  }
  const keyless = data().length > 1 && !survey.is_joined
    && data().find((file, k) => isEmpty(survey.keys[k]));
  return keyless ? `Choose the key column of ${keyless.name}, or give it another use.` : "";
}

// With no layer, the first table stands as the input, and the library finds its counties.
function dataFiles(keys) {
  const isJoined = usedAs("table").length > 0;
  const [input, ...table] = data().map((file, k) => sent(file, isJoined ? keys[k] : null));
  return { input, table };
}

const furtherFiles = () => Object.fromEntries(inputs
  .filter(({ name }) => !["input", "table"].includes(name) && usedAs(name).length)
  .map(({ name }) => [name, sent(usedAs(name)[0])]));

// A file as a request carries it, with its own reading options.
function sent(file, key = file.reading.key) {
  const crs = file.reading.crs ?? about(file).crs.lender?.content.crs.code;
  const reading = Object.entries({ ...file.reading, key, crs }).filter(([, v]) => !isEmpty(v));
  return { ...file.input, reading: Object.fromEntries(reading) };
}

// What `card` needs to know of a file; see cards.js.
function about(file) {
  const use = uses.get(file), place = data().indexOf(file);
  const located = used().filter((each) => uses.get(each) !== "table");
  const isJoined = place >= 0 && usedAs("table").length > 0;
  return {
    use, inputs, tool,
    options: catalogue.shared_options.filter((p) => catalogue.reading_options.includes(p.name)),
    crs: located.includes(file) ? crsAdvice(file, located) : {},
    key: isJoined && (file.reading.key ?? survey?.keys?.[place] ?? []),
  };
}

// The columns that an option can take, or null if it does not name columns.
function columnsFor({ name, kind }) {
  if (name !== "sum" && !["column", "label"].includes(kind)) return null;
  if (name === "by" && isRaster()) return ["band"];
  return (survey?.columns ?? []).filter((c) => c.numeric || kind === "label").map((c) => c.name);
}

// A suggestion may depend on other options, and never takes a column that the user put elsewhere.
function suggestion(name) {
  const chosen = (other) => named(other) && setting(tool, named(other));
  const current = (other) => (chosen(other) ?? survey.suggested[other]) || null;
  const conditions = Object.entries(survey?.conditions?.[name] ?? {});
  if (!conditions.every(([other, value]) => current(other) === value)) return null;
  const value = survey?.suggested?.[name], taken = FOR_REPEATS.flatMap(chosen);
  if (Array.isArray(value)) return value.filter((column) => !taken.includes(column));
  return taken.includes(value) ? null : value;
}

// What the user chose, or else what the survey suggests, as long as the data has that column.
function valueOf(parameter) {
  const value = setting(tool, parameter) ?? suggestion(parameter.name);
  const columns = columnsFor(parameter);
  if (!columns || isEmpty(value)) return value;
  const kept = [value].flat().filter((word) => [...columns, ...parameter.choices].includes(word));
  return parameter.many ? kept : kept[0];
}

const valuesOf = (some) => Object.fromEntries(
  some.map((parameter) => [parameter.name, valueOf(parameter)]).filter(([, v]) => !isEmpty(v)));

// The columns, such as the year, in which an area's rows differ, and which no option names yet.
function unhandledRepeats() {
  const given = valuesOf(FOR_REPEATS.map(named).filter(Boolean));
  const taken = Object.values(given).flat().map((text) => text.split("=")[0].trim().toLowerCase());
  return given.sum ? [] : (survey?.repeats ?? []).filter((c) => !taken.includes(c.toLowerCase()));
}

function draw() {
  keepingFocus(() => {
    const cards = files.map((file) => card(file, about(file), actionsFor(file)));
    byId("files").replaceChildren(...cards);
    byId("file-error").textContent = survey ? dataProblem() : "";
    byId("notes").replaceChildren(notes("joining", survey?.notes));
    const loose = unhandledRepeats();
    byId("repeats").textContent = !loose.length ? "" : "An area has several rows, which differ " +
      `in ${loose.join(" and ")}. Say below what to do with them.`;
    byId("options").replaceChildren(...folding("more", "More options", optionFields(loose), draw));
  });
}

// List {control, inView} for each option. One that takes a file is offered only if a word can stand
// for the file. An option that is set is never folded away.
function optionFields(loose) {
  const rank = ({ name }) => [...tool.first, name].indexOf(name);
  const isOffered = (p) => !takesFile(p) || (p.choices.length && !usedAs(p.name).length);
  const isFirst = (p) => tool.parameters.includes(p)
    && (tool.first.length ? tool.first.includes(p.name) : !p.advanced);
  const derived = () => JSON.stringify([unhandledRepeats(), valuesOf(parameters().filter(
    (p) => p.name in (survey?.suggested ?? {})))]);
  return parameters().filter(isOffered).sort((a, b) => rank(a) - rank(b)).map((parameter) => {
    const value = valueOf(parameter);
    const control = field(parameter, value, columnsFor(parameter), (chosen) => {
      const before = derived();
      set(tool, parameter, chosen);
      if (SURVEYED.includes(parameter.name) || derived() !== before) update();
    });
    const isSet = !isEmpty(value) && value !== parameter.default;
    const isAsked = loose.length && FOR_REPEATS.includes(parameter.name);
    return { control, inView: isSet || isAsked || parameter.required || isFirst(parameter) };
  });
}

const actionsFor = (file) => ({
  redraw: draw,
  choose(use) {
    choose(file, use);
    update();
  },
  remove() {
    byId("chooser").focus();
    removeFile(file);
  },
  read(name, value) {
    if (isEmpty(value)) delete file.reading[name];
    else file.reading[name] = value;
    const isHalfPlaced = ("x" in file.reading) !== ("y" in file.reading);
    if (name === "key") update();
    else if (!(isHalfPlaced && ["x", "y"].includes(name))) awaited(read(file));
  },
});
