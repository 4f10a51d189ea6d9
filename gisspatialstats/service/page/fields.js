// One labelled control for an option of the catalogue. An option left empty is not sent.

import { byId, element, option } from "./dom.js";

const unfolded = new Set();

export const isEmpty = (value) => value == null || value === "" || value.length === 0;

// `columns` is the list to pick from, if the option names columns. `changed` gets the new value.
export function field(parameter, value, columns, changed, prefix = "option") {
  const id = `${prefix}-${parameter.name}`;
  const help = element("p", { id: `${id}-help`, class: "help" }, parameter.help);
  const shared = { id, "aria-describedby": help.id };
  const title = parameter.label + (parameter.required ? " (required)" : "");
  const words = columns ? [...columns, ...parameter.choices] : parameter.choices;
  const isList = columns || ["choice", "table", "layer", "file"].includes(parameter.kind);
  if (isList && parameter.many) {
    return element("fieldset", { ...shared, class: "field" },
      element("legend", {}, title), checkboxes(words, value ?? [], changed), help);
  }
  const label = element("label", { for: id }, title);
  if (parameter.kind === "flag" && parameter.default !== null) {
    const box = element("input", { ...shared, type: "checkbox" });
    box.checked = value ?? parameter.default;
    box.onchange = () => changed(box.checked);
    label.prepend(box);
    return element("div", { class: "field" }, label, help);
  }
  const controls = isList || parameter.kind === "flag"
    ? list(parameter, shared, isList ? words : ["yes", "no"], value, changed)
    : text(parameter, shared, value, changed);
  return element("div", { class: "field" }, label, ...controls, help);
}

// A key is one column, or two, such as a state and a name within it.
export function keyField(value, columns, changed, prefix) {
  const pair = [value[0], value[1]];
  const setter = (k) => (column) => {
    pair[k] = column;
    changed(pair.filter(Boolean));
  };
  const help = "The code or name of each area, in one column or two.";
  const parameter = { name: "key", kind: "label", label: "Key column", help, choices: [] };
  const made = field(parameter, pair[0], columns, setter(0), prefix);
  const named = { id: `${prefix}-key-2`, "aria-label": "Key column, second part" };
  const second = { ...parameter, default: "and no other" };
  made.classList.add("key");
  made.lastChild.before(...list(second, named, columns, pair[1], setter(1)));
  return made;
}

// Lays out {control, inView} entries, with the rest folded under `title`. Closing the fold calls
// `redraw`, which brings into view whatever was set meanwhile.
export function folding(id, title, entries, redraw) {
  const grid = (inView) => element("div", { class: "fields" },
    ...entries.filter((entry) => Boolean(entry.inView) === inView).map((entry) => entry.control));
  const fold = element("details", { open: unfolded.has(id) },
    element("summary", { id }, title), grid(false));
  fold.ontoggle = () => {
    if (fold.open) unfolded.add(id);
    else if (unfolded.delete(id)) redraw();
  };
  return [grid(true), fold];
}

// Call `draw`, which replaces the controls, and then restore the focus and any half-typed text.
export function keepingFocus(draw) {
  const old = document.activeElement, within = old.closest("[id]")?.id, commit = old.onchange;
  const isTyped = ["text", "textarea"].includes(old.type);
  if (isTyped) old.onchange = null; // Chromium would call it in the middle of the removal
  draw();
  if (isTyped) old.onchange = commit;
  if (old.isConnected) return;
  let control = byId(within);
  if (old.type === "checkbox" && control?.type !== "checkbox") {
    control = [...control?.querySelectorAll("input") ?? []].find((box) => box.value === old.value);
  } else if (control && isTyped && control.value !== old.value) {
    control.value = old.value;
    control.addEventListener("blur", () => control.onchange?.(), { once: true });
  }
  control?.focus();
}

function list(parameter, shared, words, value, changed) {
  const isColumn = !["choice", "flag"].includes(parameter.kind);
  const blank = parameter.default ?? (isColumn ? "" : "not set");
  const select = element("select", shared, option("", blank),
    ...words.filter((word) => word !== parameter.default).map((word) => option(word)));
  select.value = words.includes(value) ? value : "";
  select.onchange = () => changed(select.value);
  return [select];
}

// Checkboxes for an option with several values. The values keep the order of ticking, which matters
// for coordinates and for pairs of limits. Those already ticked come first, where they can be seen.
function checkboxes(words, chosen, changed) {
  const box = element("div", { class: "ticks" });
  for (const word of new Set([...chosen, ...words])) {
    const tick = element("input", { type: "checkbox", value: word, checked: chosen.includes(word) });
    tick.onchange = () => {
      chosen = [...chosen.filter((other) => other !== word), ...(tick.checked ? [word] : [])];
      changed(chosen);
    };
    box.append(element("label", {}, tick, word));
  }
  if (!words.length) box.append(element("p", { class: "help" }, "No columns to choose from."));
  return box;
}

function text(parameter, shared, value, changed) {
  // Words may hold commas, so they go one to a line. The service splits lists of numbers.
  const hasLines = parameter.many && parameter.kind === "text";
  const placeholder = parameter.default ?? (hasLines ? "One on each line" : hint(parameter));
  const plain = { ...shared, placeholder, autocapitalize: "off", spellcheck: "false" };
  if (hasLines) {
    const area = element("textarea", { ...plain, rows: 2 }, (value ?? []).join("\n"));
    area.onchange = () => changed(area.value.split("\n").map((s) => s.trim()).filter(Boolean));
    return [area];
  }
  const words = element("datalist", { id: `${shared.id}-words` },
    ...parameter.choices.map((word) => option(word)));
  const input = element("input",
    { ...plain, value, list: parameter.choices.length ? words.id : null });
  input.onchange = () => changed(input.value.trim());
  return [input, words];
}

function hint({ kind, many }) {
  if (kind === "distance") return many ? "Such as 5 km, 10 km" : "Such as 50 km";
  return many ? "Separated by commas" : "";
}
