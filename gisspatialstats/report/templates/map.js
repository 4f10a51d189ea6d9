// The map: its colours and marks, and moving about it by mouse, touch and keys.

const map = byId("map");
const shapes = [...byId("areas").children];
data.stacking.forEach((area) => byId("areas").append(shapes[area]));
const areaOf = new Map(shapes.map((shape, area) => [shape, area]));
const outline = (area) => shapes[area]?.getAttribute("d") ?? "";
const svgElement = (tag, attributes, ...children) =>
  withContent(document.createElementNS(map.namespaceURI, tag), attributes, children);

// Each area's colour. `at` may give another group or period than those on show.
function colours(layer, at) {
  const hidden = layer.marks?.style === "hidden" ? rowOf(layer.marks, at) : [];
  return rowOf(layer.classes, at).map((k, area) => (hidden[area] ? data.hiddenColour : layer.colours[k]));
}

// Colour and mark the areas for the current layer, group and period, and update the legend.
function paint() {
  const { layer } = state;
  const fills = colours(layer);
  shapes.forEach((shape, area) => shape.setAttribute("fill", fills[area]));
  const marked = layer.marks ? everyArea.filter((area) => rowOf(layer.marks)[area]) : [];
  const marks = (style) => (layer.marks?.style === style ? marked.map(outline).join("") : "");
  byId("outlined").setAttribute("d", marks("outlined"));
  byId("hatched").replaceChildren(svgElement("path", { d: marks("hatched") }));
  const key = document.querySelector(`.key [data-layer="${layer.name}"]`);
  key.querySelector(".marking").hidden = !marked.length;
  key.querySelector(".no-data").hidden = !fills.includes(layer.colours[0]);
}

// The SVG rectangle of the whole map. `view` is the centre and the zoom of the part on show.
const whole = (({ x, y, width, height }) => ({ x, y, width, height }))(map.viewBox.baseVal);
const view = { x: whole.x + whole.width / 2, y: whole.y + whole.height / 2, zoom: 1 };
const MOST_ZOOM = 100;

// Map units in one pixel.
function pixel(zoom = view.zoom) {
  const { width, height } = map.getBoundingClientRect();
  return Math.max(whole.width / width, whole.height / height) / zoom;
}

// Centre the view on (x, y) at this zoom, as far as the map's edges allow.
function look(x = view.x, y = view.y, zoom = view.zoom) {
  view.zoom = clamp(zoom, 1, MOST_ZOOM);
  const [width, height] = [whole.width / view.zoom, whole.height / view.zoom];
  view.x = clamp(x, whole.x + width / 2, whole.x + whole.width - width / 2);
  view.y = clamp(y, whole.y + height / 2, whole.y + whole.height - height / 2);
  map.setAttribute("viewBox", [view.x - width / 2, view.y - height / 2, width, height].join(" "));
  map.classList.toggle("zoomed", view.zoom > 1);
  const size = pixel();
  if (!Number.isFinite(size)) return; // the page is hidden
  for (const text of map.querySelectorAll("text")) text.style.setProperty("--pixel", size);
  byId("hatch").setAttribute("patternTransform", `rotate(45) scale(${size * 0.8})`);
  drawScale(size);
}

// Draw the scale bar for `size` map units a pixel. It holds only for the main map, so it is hidden
// while the view is on an inset.
function drawScale(size) {
  const isOnInset = view.zoom > 2 && [...map.querySelectorAll(".inset")].some((inset) => {
    const { x, y, width, height } = inset.getBBox();
    return clamp(view.x, x, x + width) === view.x && clamp(view.y, y, y + height) === view.y;
  });
  const bar = byId("scale");
  bar.hidden = !data.unit || isOnInset;
  if (bar.hidden) return;
  const most = Math.min(130, map.getBoundingClientRect().width / 4) * size * data.unit;
  const power = 10 ** Math.floor(Math.log10(most));
  const length = +(power * [5, 2, 1].find((k) => k * power <= most)).toPrecision(1);
  const [divisor, unit] = !data.inMetres ? [1, "units"] : length < 1000 ? [1, "m"] : [1000, "km"];
  bar.textContent = `${(length / divisor).toLocaleString("en", { maximumSignificantDigits: 1 })} ${unit}`;
  bar.style.width = `${(100 * length) / data.unit / size / map.getBoundingClientRect().width}%`;
}

// Zoom by a factor, keeping the point under the pointer where it is.
function zoomAt(factor, { clientX, clientY }) {
  const box = map.getBoundingClientRect();
  const zoom = clamp(view.zoom * factor, 1, MOST_ZOOM);
  const shift = pixel() - pixel(zoom);
  const [dx, dy] = [clientX - box.x - box.width / 2, clientY - box.y - box.height / 2];
  look(view.x + shift * dx, view.y + shift * dy, zoom);
}

// Come close enough to see an area among its neighbours.
function zoomToArea(area) {
  const { x, y, width, height } = shapes[area].getBBox();
  const fills = Math.max(width / whole.width, height / whole.height);
  look(x + width / 2, y + height / 2, Math.min(0.08 / fills, MOST_ZOOM / 3));
}

// Handle dragging, pinching, the wheel and the keys. A click calls `choose` with an area's number,
// and a move of the pointer calls `hover`.
function listenToMap(choose, hover) {
  const pointers = new Map();
  let travelled = 0;
  map.onpointerdown = (event) => {
    if (!pointers.size) travelled = 0;
    pointers.set(event.pointerId, event);
  };
  addEventListener("pointermove", (event) => {
    const last = pointers.get(event.pointerId);
    if (!last) return;
    const apart = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
    const other = [...pointers.values()].find((each) => each !== last);
    pointers.set(event.pointerId, event);
    travelled += apart(event, last);
    if (other) return zoomAt(apart(event, other) / (apart(last, other) || 1), other);
    const size = pixel();
    look(view.x - size * (event.clientX - last.clientX), view.y - size * (event.clientY - last.clientY));
  });
  for (const end of ["pointerup", "pointercancel"]) {
    addEventListener(end, (event) => pointers.delete(event.pointerId));
  }
  map.onpointermove = (event) =>
    hover(event.pointerType === "touch" || pointers.size ? undefined : areaOf.get(event.target), event);
  map.onpointerleave = () => hover(undefined);
  map.onclick = (event) => { if (travelled < 6) choose(areaOf.get(event.target) ?? null); };
  map.ondblclick = (event) => zoomAt(2, event);
  map.addEventListener("wheel", (event) => {
    // The wheel scrolls the page until the reader has taken hold of the map.
    const isHeld = document.activeElement === map && (view.zoom > 1 || event.deltaY < 0);
    if (!event.ctrlKey && !isHeld) return;
    event.preventDefault();
    zoomAt(Math.exp(-clamp(event.deltaY, -40, 40) / 120), event);
  }, { passive: false });

  const zoomBy = (factor) => () => look(view.x, view.y, view.zoom * factor);
  const moveBy = (dx, dy) => () => look(view.x + dx * pixel(), view.y + dy * pixel());
  const keys = {
    "+": zoomBy(2), "=": zoomBy(2), "-": zoomBy(0.5), 0: zoomBy(0), Escape: () => choose(null),
    ArrowLeft: moveBy(-80, 0), ArrowRight: moveBy(80, 0), ArrowUp: moveBy(0, -80), ArrowDown: moveBy(0, 80),
  };
  map.onkeydown = (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  };
  byId("zoom-in").onclick = keys["+"];
  byId("zoom-out").onclick = keys["-"];
  byId("zoom-reset").onclick = keys[0];
  new ResizeObserver(() => look()).observe(map);
  matchMedia("print").addEventListener("change", () => look());
}

// Return a function that redraws the small maps in `container`, each of which is also a button.
// `shown()` lists them as {label, at}, where `at` gives a group or a period.
function smallMaps(container, shown) {
  const scale = 260 / Math.max(whole.width, whole.height);
  const size = { width: Math.ceil(scale * whole.width), height: Math.ceil(scale * whole.height) };
  const coast = new Path2D(map.querySelector(".coast").getAttribute("d"));
  let paths;

  function paintOn(canvas, fills) {
    paths ??= everyArea.map((area) => new Path2D(outline(area)));
    const context = canvas.getContext("2d");
    context.setTransform(scale, 0, 0, scale, -scale * whole.x, -scale * whole.y);
    context.clearRect(whole.x, whole.y, whole.width, whole.height);
    Object.assign(context, { strokeStyle: "#777", lineWidth: 1.5 / scale, lineJoin: "round" });
    context.stroke(coast);
    const byColour = new Map([...new Set(fills)].map((colour) => [colour, new Path2D()]));
    paths.forEach((path, area) => byColour.get(fills[area]).addPath(path));
    byColour.forEach((path, colour) => { context.fillStyle = colour; context.fill(path); });
  }

  return () => {
    const maps = shown();
    container.hidden = maps.length < 2;
    while (container.children.length > maps.length) container.lastChild.remove();
    maps.forEach(({ label, at }, k) => {
      const button = container.children[k] ??
        container.appendChild(element("button", {}, element("span"), element("canvas", size)));
      const { layer, group, period } = { ...state, ...at };
      button.firstChild.textContent = label;
      button.onclick = () => change(at);
      button.setAttribute("aria-pressed", group === state.group && period === state.period);
      button.classList.toggle("forecast", isForecast(period));
      const content = [layer.name, group, period].join();
      if (button.dataset.content !== content) paintOn(button.lastChild, colours(layer, at));
      button.dataset.content = content;
    });
  };
}
