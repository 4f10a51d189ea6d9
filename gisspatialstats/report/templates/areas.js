// The table of areas, and its download.

// Set up the sortable table of areas, and return the function that redraws it. A click on an area's
// name calls `choose` with its number.
function areaTable(choose) {
  const PAGE = 20;
  const numeric = (name, heading, cell = (area) => written(name, area)) =>
    ({ heading, isNumber: true, key: (area) => number(name, area), cell });
  const ranged = (name, heading) => numeric(name, heading, (area) => withLimits(name, area));
  const worded = (heading, text) => ({ heading, key: text, cell: text });
  const nameButton = (area) => {
    const button = element("button", {}, data.names[area]);
    button.onclick = () => choose(area);
    return button;
  };
  const columns = [
    { heading: "Area", key: (area) => data.names[area], cell: nameButton },
    numeric("smoothed", "Smoothed"),
    numeric("smoothed_lower", "95% limits", (area) => limits("smoothed", area)),
    {
      heading: "Verdict", key: (area) => -number("verdict", area),
      cell: (area) => verdict(area) && element("span", { class: verdict(area) }, verdict(area)),
    },
    worded("Reliable", (area) => (isForecast() ? "" : yesOrNo("reliable", area))),
    worded("Alarm", (area) => (number("alarm", area) ? "alarm" : "")),
    ranged("ratio", `Ratio to ${data.groups[data.referenceGroup]}`),
    numeric("observed", "Observed"),
    numeric("cases", "Cases", (area) => written("cases", area) || hiddenCount(area)),
    numeric("cases_lower", "Cases forecast", (area) => limits("cases", area)),
    numeric("expected", "Expected"),
    numeric("population", "Population"),
    numeric("excess", "Excess cases"),
    numeric("change", data.changeTitle ?? ""),
    worded("Course", departure),
  ];
  const cell = (tag, column, content) => element(tag, column.isNumber ? { class: "number" } : {}, content);
  const headings = columns.map((column) => cell("th", column, column.heading));
  const [filter, listing] = [byId("filter"), byId("listing")];
  let [order, direction, length] = [1, -1, PAGE];

  function show() {
    const query = filter.value.trim();
    const areas = sorted(filtered(query), columns[order].key, direction);
    const isUsed = columns.map((column) => everyArea.some((area) => column.cell(area)));
    const used = columns.filter((_, k) => isUsed[k]);
    const rows = areas.slice(0, length).map((area) =>
      element("tr", {}, ...used.map((column) => cell("td", column, column.cell(area)))));
    headings.forEach((heading, k) => { heading.hidden = !isUsed[k]; });
    listing.querySelector("tbody").replaceChildren(...rows);
    byId("listing-title").textContent = listed([query ? `Areas matching “${query}”` : "All areas", groupName(), periodName()]);
    byId("shown").textContent = `${data.label}. ${rows.length.toLocaleString("en")} of ${counted(areas.length, "area")} shown.`;
    byId("show-more").hidden = rows.length === areas.length;
    const which = query ? `the ${counted(areas.length, "matching area")}` : `all ${counted(areas.length, "area")}`;
    const every = listed([groupCount > 1 && "group", periodCount > 1 && "period"], " and ");
    byId("download").textContent = `Download ${which}${every && `, in every ${every}`} (CSV)`;
  }

  listing.querySelector("thead tr").append(...headings);
  sortOnClick(headings, (...chosen) => { [order, direction] = chosen; show(); });
  headings[order].setAttribute("aria-sort", "descending");
  filter.oninput = show;
  byId("show-more").onclick = () => { length *= 5; show(); };
  byId("download").onclick = () => download("areas.csv", downloadRows(filtered(filter.value)));
  return show;
}

// The header and the rows of the CSV file: these areas in every period and group, under the names
// of the result's columns.
function downloadRows(areas) {
  const reader = (name) => {
    if (name.endsWith("verdict")) return (area, at) => VERDICTS[number(name, area, at)] ?? "";
    if (["reliable", "predicted", "alarm"].includes(name)) return (area, at) => yesOrNo(name, area, at);
    return (area, at) => number(name, area, at);
  };
  const columns = [
    ["area", (area) => data.names[area]],
    ...data.keys.map(({ name, codes }) => [name, (area) => codes[area]]),
    data.regions && ["region", (area) => data.regions.labels[data.regions.of[area]] ?? ""],
    data.periods.length && ["period", (_, { period }) => data.periods[period]],
    isForecast(periodCount - 1) && ["forecast", (_, { period }) => (isForecast(period) ? "yes" : "no")],
    data.groups.length && ["group", (_, { group }) => data.groups[group]],
    ["unit", () => data.label],
    ...Object.keys(data.columns).map((name) => [name, reader(name)]),
    data.changeVerdicts && ["change_verdict", (area, { group }) => data.changeVerdicts[group][area]],
  ].filter(Boolean);
  const cells = Array.from({ length: periodCount * groupCount }, (_, k) =>
    ({ period: Math.floor(k / groupCount), group: k % groupCount }));
  return [
    columns.map(([name]) => name),
    ...areas.flatMap((area) => cells.map((at) => columns.map(([, value]) => value(area, at)))),
  ];
}
