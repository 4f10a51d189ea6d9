// What is said of one area: briefly under the pointer, and in full beside the map.

function verdictLine(area) {
  const level = written("reference", area);
  const sentence = {
    high: `High: surely above ${level}`,
    low: `Low: surely below ${level}`,
    unclear: `Unclear: not surely different from ${level}`,
  }[verdict(area)];
  return sentence && element("p", { class: verdict(area) }, sentence);
}

// The warnings on an area's estimate as one text, which is empty if there are none.
function caution(area) {
  if (isForecast()) return "A forecast: there is no data for this period yet.";
  return listed([
    number("alarm", area) === 1 && "Alarm: more cases than its past and its neighbours predicted.",
    number("predicted", area) === 1 && "Predicted: its own figure is hidden or missing.",
    yesOrNo("reliable", area) === "no" && "Unreliable: too uncertain to quote.",
  ], " ");
}

// The elements of an area's tooltip.
function tipOf(area) {
  const { layer } = state;
  const shown = !["smoothed", "verdict"].includes(layer.name) && (
    (layer.name !== "alarm" && withLimits(layer.name, area)) ||
    (layer.name === "observed" && hiddenCount(area)) ||
    layer.labels[rowOf(layer.classes)[area]]);
  const lines = [
    `Smoothed ${data.noun}: ${withLimits("smoothed", area) || "no data"}`,
    verdictLine(area)?.textContent,
    shown && `${layer.title.replace(/([^?])$/, "$1:")} ${shown}`,
    caution(area),
  ];
  return [
    element("strong", {}, data.names[area]),
    ...lines.filter(Boolean).map((line) => element("span", {}, line)),
  ];
}

// The [label, text] pairs of an area's card, without those that it has no value for.
function factsOf(area) {
  const chance = Math.round(100 * number("smoothed_exceedance", area));
  const other = data.groups[data.referenceGroup];
  return [
    ["Cases forecast", limits("cases", area)],
    [`Ratio to ${other}`, withLimits("ratio", area)],
    [`Difference from ${other}`, withLimits("difference", area)],
    [`Observed ${data.noun}`, written("observed", area)],
    ["Cases", written("cases", area) || hiddenCount(area)],
    ["Expected cases", written("expected", area)],
    ["Population", written("population", area)],
    ["Excess cases", withLimits("excess", area)],
    ["Rank (1 is highest)", withLimits("rank", area)],
    [`All of ${data.regions?.labels[data.regions.of[area]]}`, withLimits("region_smoothed", area)],
    ["Regional trend", written("fitted", area)],
    [`Chance above ${written("reference", area)}`,
      chance >= 0 && ({ 0: "under 1%", 100: "over 99%" }[chance] ?? `${chance}%`)],
    [data.changeTitle, withLimits("change", area)],
  ].filter(([, value]) => value);
}

// The elements of the card beside the map, for the current group and period.
function cardOf(area) {
  const [range, facts] = [limits("smoothed", area), factsOf(area)];
  const gap = { low: "lower", high: "higher" }[VERDICTS[number("gap_verdict", area)]];
  const hasSeries = periodCount > 1 && written("smoothed", area);
  const series = { line: "smoothed", lower: "smoothed_lower", upper: "smoothed_upper", dots: "observed", dashes: "reference" };
  const key = [
    facts.some(([, value]) => value.includes("(")) && "In brackets: 95% limits.",
    hasSeries && "Line and band: smoothed, with 95% limits. Dots: observed. Dashes: the reference.",
  ];
  return [
    element("h3", {}, listed([data.names[area], groupName(), periodName()], " · ")),
    element("p", { class: "rate" }, element("strong", {}, written("smoothed", area) || "No data"),
      range && ` 95% limits ${range}`),
    verdictLine(area),
    caution(area) && element("p", { class: "warning" }, caution(area)),
    element("dl", {}, ...facts.map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value)))),
    gap && element("p", {}, "The ratio is ", element("strong", {}, `surely ${gap}`), " than in other areas."),
    departure(area) && element("p", {}, "Against the common change: ", element("strong", {}, departure(area))),
    hasSeries && timeChart(series, area, 290, 130),
    element("p", { class: "aside" }, listed(key, " "), " ", element("a", { href: address() }, "Link to this view")),
  ].filter(Boolean);
}
