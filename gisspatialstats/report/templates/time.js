// Charts over time: an area's in its card, and the whole map's under the map.

const times = data.times ?? data.periods.map((_, period) => period);

// Make an SVG chart of one area over all periods. `names` gives the column to draw in each role:
// {line, lower, upper, dots, dashes}. A click chooses a period.
function timeChart(names, area, width, height) {
  const [left, right, top, bottom] = [44, width - 8, 8, height - 18];
  const [line, lower, upper, dots, dashes] = ["line", "lower", "upper", "dots", "dashes"]
    .map((role) => times.map((_, period) => number(names[role], area, { period })));
  const all = [line, lower, upper, dots, dashes].flat().filter(Number.isFinite);
  const [least, most] = [Math.min, Math.max].map((extreme) => all.reduce((a, b) => extreme(a, b)));
  const power = 10 ** Math.floor(Math.log10((most - least || most || 1) / 2));
  const step = power * [1, 2, 5, 10].find((k) => most - least <= 4 * k * power);
  const [first, last] = [Math.floor(least / step), Math.floor(most / step) + 1];
  const levels = Array.from({ length: last - first + 1 }, (_, k) => (first + k) * step);

  const x = (period) => left + ((right - left) * (times[period] - times[0])) / (times.at(-1) - times[0]);
  const y = (value) => bottom - ((bottom - top) * (value / step - first)) / (last - first);
  const points = (values) => values.flatMap((value, period) =>
    (Number.isFinite(value) ? [`${x(period).toFixed(1)},${y(value).toFixed(1)}`] : []));
  const weight = clamp(width / times.length / 4, 0.45, 1); // of lines and dots, which a long series would crowd
  const polyline = (values, style) =>
    svgElement("polyline", { points: points(values).join(" "), fill: "none", "stroke-linejoin": "round", ...style });
  const label = (text, at) => svgElement("text", { fill: "#505a64", "text-anchor": "end", ...at }, text);

  // The first and the last period are labelled, and as many between as have room.
  const room = 7 * Math.max(...data.periods.map((each) => each.length)) + 12;
  let edge = left + room;
  const between = times.map((_, period) => period).filter((period) => {
    const fits = x(period) - room / 2 >= edge && x(period) + room / 2 <= right - room;
    if (fits) edge = x(period) + room;
    return fits;
  });
  const start = isForecast(periodCount - 1) && (x(data.latest) + x(data.latest + 1)) / 2;
  const chart = svgElement("svg", { class: "time", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Chart over time" },
    start && svgElement("path", { class: "forecast", d: `M${start} ${top}H${right + 4}V${bottom}H${start}`, fill: "#e69f0044" }),
    start && label("forecast →", { x: start - 2, y: top + 9, fill: "#8a5a00" }),
    ...levels.flatMap((level) => [
      svgElement("path", { d: `M${left} ${y(level)}H${right}`, stroke: "#e6eaed" }),
      label(level.toLocaleString("en", { maximumSignificantDigits: 6 }), { x: left - 6, y: y(level) + 4 }),
    ]),
    svgElement("path", { d: `M${x(state.period)} ${top}V${bottom}`, stroke: "#8a949e" }),
    svgElement("polygon", { points: [...points(lower), ...points(upper).reverse()].join(" "), fill: "#0072b233" }),
    polyline(dashes, { stroke: "#707070", "stroke-dasharray": "4 3", "stroke-width": weight }),
    polyline(line, { stroke: "#0072b2", "stroke-width": 2 * weight }),
    svgElement("path", {
      d: points(dots).map((point) => `M${point}h0`).join(""),
      stroke: "#333", "stroke-width": 4 * weight, "stroke-linecap": "round",
    }),
    label(data.periods[0], { x: left, y: height - 3, "text-anchor": "start" }),
    ...between.map((period) => label(data.periods[period], { x: x(period), y: height - 3, "text-anchor": "middle" })),
    label(data.periods.at(-1), { x: right, y: height - 3 }));

  chart.onclick = ({ clientX }) => {
    const box = chart.getBoundingClientRect();
    const away = times.map((_, period) => Math.abs(x(period) - ((clientX - box.x) * width) / box.width));
    change({ period: away.indexOf(Math.min(...away)) });
  };
  return chart;
}

function showTimeline() {
  const figure = byId("timeline");
  if (!figure) return;
  figure.replaceChildren(
    element("figcaption", {}, listed(["All areas together", groupName()]) + `: ${data.label}`),
    timeChart({ line: "overall" }, 0, figure.clientWidth || 600, 120));
}
