// The atlas's numbers, and which of them are on show.

const data = JSON.parse(byId("data").textContent);
const everyArea = data.names.map((_, area) => area);
const periodCount = data.periods.length || 1;
const groupCount = data.groups.length || 1;
const state = { layer: data.layers[0], group: data.referenceGroup, period: data.latest, area: null };

const ALPHABET = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

// Decode the rows of whole numbers that packing.py wrote, with NaN for blanks. Its docstring has
// the format.
function unpacked(rows) {
  let above = [];
  return rows.map((text) => {
    if (!text) return above;
    const row = [];
    let [signed, weight] = [0, 1];
    for (const character of text) {
      const bits = ALPHABET.indexOf(character); // -1 for a blank
      signed += (bits % 32) * weight;
      weight *= 32;
      if (bits >= 32) continue;
      const step = signed % 2 ? (1 - signed) / 2 : signed / 2;
      row.push(bits < 0 ? NaN : (above[row.length] || 0) + step);
      [signed, weight] = [0, 1];
    }
    return (above = row);
  });
}

// Return one group's and period's row of a packed table, by default the current ones. A table has a
// row for each group and period, or only one for each group.
function rowOf(table, { group = state.group, period = state.period } = {}) {
  table.cells ??= unpacked(table.rows);
  return table.cells[table.rows.length === groupCount ? group : group * periodCount + period];
}

const has = (name) => name in data.columns;

// One cell of a column. `at` may give another group or period than those on show.
function number(name, area, at) {
  const column = data.columns[name];
  if (!column) return NaN;
  const row = rowOf(column, at);
  const position = name.startsWith("region_") ? data.regions.of[area] : row.length > 1 ? area : 0;
  return row[position] / 10 ** column.places;
}

const formats = {};

// A number as text, to its column's decimal places but with no decimal beyond four digits, or "" if
// it is missing.
function written(name, area, at) {
  const value = number(name, area, at);
  if (Number.isNaN(value)) return "";
  const own = data.columns[name].places;
  const places = value ? clamp(3 - Math.floor(Math.log10(Math.abs(value))), 0, own) : Math.min(own, 1);
  const signDisplay = /^(change|difference|excess)/.test(name) ? "exceptZero" : "auto";
  const format = (formats[places + signDisplay] ??= new Intl.NumberFormat("en",
    { minimumFractionDigits: places, maximumFractionDigits: places, signDisplay }));
  return format.format(value).replace("-", "−") + (name.startsWith("change") ? "%" : "");
}

// A column's 95% limits for an area, as "1.2 to 3.4", or "" if it has none.
function limits(name, area) {
  const [lower, upper] = [written(`${name}_lower`, area), written(`${name}_upper`, area)];
  return lower && `${lower} to ${upper}`;
}

const withLimits = (name, area) => written(name, area) &&
  written(name, area) + (limits(name, area) && ` (${limits(name, area)})`);

// The bounds of a hidden count, or "" if it is not hidden.
function hiddenCount(area, at) {
  const [least, most] = [written("cases_least", area, at), written("cases_most", area, at)];
  if (least === "0" && !most) return "hidden";
  return least && `hidden: ${least} ${most ? `to ${most}` : "or more"}`;
}

const VERDICTS = ["low", "unclear", "high"];
const verdict = (area, at) => VERDICTS[number("verdict", area, at)] ?? "";
const yesOrNo = (name, area, at) => ["no", "yes"][number(name, area, at)] ?? "";
// How an area's change surely differs from the common one, if it does.
const departure = (area) => (data.changeVerdicts?.[state.group][area] ?? "").replace(/^unclear$/, "");

const isForecast = (period = state.period) => period > data.latest;
const periodName = (period = state.period) =>
  (data.periods[period] ?? "") + (isForecast(period) ? " (forecast)" : "");
const groupName = () => data.groups[state.group];
const listed = (parts, separator = ", ") => parts.filter(Boolean).join(separator);
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
