// The controls, and keeping the map, the card and the table in step with them.

const hint = byId("card").firstElementChild;
const showTable = areaTable(goTo);
const showGroups = smallMaps(byId("groups"), groupsShown);
const showPeriods = smallMaps(byId("periods"), periodsShown);

// The reference group has no gap to itself.
const hasMap = (group) => !(state.layer.isGap && group === data.referenceGroup);

// The small maps of the groups: each one's label, and the change of state that a click on it makes.
function groupsShown() {
  const maps = data.groups.map((label, group) => ({ label, at: { group } }));
  return maps.filter(({ at }) => hasMap(at.group)).slice(0, 24);
}

// The small maps of the periods: all of them, or the twelve that include the current one if there
// are over 24.
function periodsShown() {
  const maps = data.periods.map((_, period) => ({ label: periodName(period), at: { period } }));
  if (!state.layer.byPeriod) return [];
  if (maps.length <= 24) return maps;
  const end = Math.max(maps.length - 12 * Math.floor((maps.length - 1 - state.period) / 12), 12);
  return maps.slice(end - 12, end);
}

// Apply changes to `state`, such as {period: 3}, and redraw whatever depends on them.
function change(changes) {
  Object.assign(state, changes);
  if (!hasMap(state.group)) state.group = data.referenceGroup ? 0 : 1;
  for (const id of ["halo", "chosen"]) byId(id).setAttribute("d", outline(state.area));
  byId("card").replaceChildren(...(state.area === null ? [hint] : cardOf(state.area)));
  if (Object.keys(changes).some((name) => name !== "area")) {
    for (const show of [showControls, showHeadings, paint, showGroups, showTimeline, showPeriods, showTable]) show();
  }
  try {
    if (location.hash || address() !== "#") history.replaceState(null, "", address());
  } catch {
    // Safari refuses more than a few a second, and a framed copy of the page has no address.
  }
}

function showControls() {
  const { layer, group, period } = state;
  const radios = [...document.getElementsByName("layer")];
  for (const radio of radios) radio.checked = radio.value === layer.name;
  const isOther = !radios.some((radio) => radio.checked);
  byId("more").value = isOther ? layer.name : "";
  byId("more").classList.toggle("on", isOther);
  if (data.groups.length) {
    byId("group").value = group;
    for (const option of byId("group").options) option.disabled = !hasMap(option.index);
  }
  if (data.periods.length) {
    byId("period").value = period;
    byId("period").setAttribute("aria-valuetext", periodName());
    byId("period-name").textContent = periodName();
  }
}

function showHeadings() {
  const { layer, group, period } = state;
  const when = layer.byPeriod ? periodName().replace(" (forecast)", ", forecast") : `${data.periods[0]} to ${data.periods[data.latest]}`;
  const which = listed([groupName(), when]);
  byId("map-title").textContent = which ? `${layer.title} (${which})` : layer.title;
  byId("headline").textContent = data.headlines[group * periodCount + period];
  byId("forecast").hidden = !(isForecast() && layer.byPeriod);
  for (const part of document.querySelectorAll("[data-layer]")) part.hidden = part.dataset.layer !== layer.name;
}

// What is on show is kept after the address's #, so that it survives a reload and can be linked to.
const areaIds = data.keys.length === 1 ? data.keys[0].codes : data.names;

function address() {
  const { layer, group, period, area } = state;
  const parts = [
    area !== null && ["area", areaIds[area]],
    group !== data.referenceGroup && ["group", data.groups[group]],
    period !== data.latest && ["period", data.periods[period]],
    layer !== data.layers[0] && ["map", layer.name],
  ];
  return `#${new URLSearchParams(parts.filter(Boolean))}`;
}

// Show the area, group, period and map that the page's address names after its #.
function followAddress() {
  const asked = new URLSearchParams(location.hash.slice(1));
  const position = (labels, name, otherwise) =>
    (labels.includes(asked.get(name)) ? labels.indexOf(asked.get(name)) : otherwise);
  change({
    area: position(areaIds, "area", null),
    group: position(data.groups, "group", data.referenceGroup),
    period: position(data.periods, "period", data.latest),
    layer: data.layers.find(({ name }) => name === asked.get("map")) ?? data.layers[0],
  });
  if (state.area !== null) zoomToArea(state.area);
}

// Select an area, or none with null. On a phone its card is under the map, so it is scrolled into
// view.
function choose(area) {
  change({ area });
  byId("card").querySelector(".rate")?.scrollIntoView({ block: "nearest" });
}

// Zoom to an area, and select it.
function goTo(area) {
  zoomToArea(area);
  byId("atlas").scrollIntoView();
  choose(area);
}

// Outline the area under the pointer, and show its tooltip. With no area, hide both.
function hover(area, event) {
  const tip = byId("tip");
  tip.hidden = area === undefined;
  byId("hovered").setAttribute("d", outline(area));
  if (tip.hidden) return;
  tip.replaceChildren(...tipOf(area));
  const box = map.getBoundingClientRect();
  const beside = (at, size, room) => Math.max(at + 14 + size < room ? at + 14 : at - 14 - size, 0);
  tip.style.left = `${beside(event.clientX - box.x, tip.offsetWidth, box.width)}px`;
  tip.style.top = `${beside(event.clientY - box.y, tip.offsetHeight, box.height)}px`;
}

byId("layers").onchange = ({ target }) =>
  change({ layer: data.layers.find((layer) => layer.name === target.value) ?? data.layers[0] });
byId("more").hidden = byId("more").options.length < 2;
byId("period")?.addEventListener("input", ({ target }) => change({ period: +target.value }));
for (const button of document.querySelectorAll("[data-step]")) {
  button.onclick = () => change({ period: clamp(state.period + +button.dataset.step, 0, periodCount - 1) });
}
byId("group")?.addEventListener("change", ({ target }) => change({ group: +target.value }));
addEventListener("hashchange", followAddress);
addEventListener("resize", showTimeline);
listenToMap(choose, hover);
listenToSearch(goTo);
followAddress();
look();
