// Which file is which input of a tool. Nothing here depends on the order or format of the files.
//
// A file's content fits some of the tool's inputs, and is meant for at most one: a layer or raster
// for the data, an outline for the study area, a table for joining. A file gets the input that it
// is meant for if no other file is meant for it too, and tables can share theirs. Otherwise the
// user is asked.

export const UNUSED = "", UNDECIDED = "?";
const LOCATED = ["points", "polygons", "raster"];

export const takesFile = ({ kind }) => ["layer", "table", "file"].includes(kind);

export const inputsOf = (tool, sharedOptions) => [
  { name: "input", kind: "layer", label: "Data", accepts: tool.accepts },
  ...[...sharedOptions, ...tool.parameters].filter(takesFile),
];

export function fits({ content }, input) {
  if (!content) return false;
  if (input.name === "table") return content.kind !== "raster" && content.columns?.length > 0;
  if (input.kind === "table") return content.kind === "table";
  const isBoundary = content.is_outline && input.name === "window";
  return isBoundary || input.accepts.includes(content.kind);
}

// Returns a Map from each file to an input's name, UNUSED or UNDECIDED. A file's `choice`, which
// the user made, stands. If the tool has no such input, the file waits for one that has.
export function usesOf(files, inputs) {
  const named = (name) => inputs.find((input) => input.name === name);
  const fitsAs = (file, name) => Boolean(named(name)) && fits(file, named(name));
  const uses = new Map(files
    .filter(({ choice }) => choice !== undefined)
    .filter((file) => !named(file.choice) || fitsAs(file, file.choice))
    .map((file) => [file, named(file.choice) ? file.choice : UNUSED]));
  const taken = [...uses.values()], open = files.filter((file) => !uses.has(file));
  const hasData = taken.includes("input") || open.some(isData);

  function meantFor(file) {
    const { kind, is_outline: isOutline } = file.content;
    if (isOutline) return "window";
    if (LOCATED.includes(kind)) return "input";
    if (kind === "table") return !hasData && fitsAs(file, "input") ? "input" : "table";
    return inputs.find((input) => input.kind === "file" && fits(file, input))?.name;
  }

  function useOf(file) {
    if (!file.content?.kind) return UNDECIDED; // unread, or unreadable
    const name = meantFor(file);
    if (!named(name)) return UNUSED;
    const hasRival = taken.includes(name)
      || open.some((other) => other !== file && fitsAs(other, name) && meantFor(other) === name);
    return fitsAs(file, name) && (name === "table" || !hasRival) ? name : UNDECIDED;
  }

  return new Map(files.map((file) => [file, uses.get(file) ?? useOf(file)]));
}

const isData = ({ content }) => LOCATED.includes(content?.kind) && !content.is_outline;

// Advise on a file that has coordinates but no CRS. Return {lender}, a file among `others` that has
// a CRS and whose bounds hold this one's centre; or else {stranger}, any that has a CRS.
export function crsAdvice({ content }, others) {
  if (!content?.bounds || content.crs) return {};
  const [west, south, east, north] = content.bounds;
  const x = (west + east) / 2, y = (south + north) / 2;
  const known = others.filter((other) => other.content?.crs && other.content.bounds);
  const lender = known.find(({ content: { bounds: [w, s, e, n] } }) =>
    w <= x && x <= e && s <= y && y <= n);
  return lender ? { lender } : { stranger: known[0] };
}
