// Finding areas by name, code or state. No word of a query is ever dropped to make it match.

const words = (text) => text.normalize("NFD").replace(/[\u0300-\u036f'’]/g, "").toLowerCase()
  .replace(/\bsaint(e?)\b/g, "st$1").split(/[^\p{L}\p{N}\p{M}]+/u).filter(Boolean);
// Spaces are ignored, so that De Kalb is DeKalb.
const spelling = (text) => words(text).join("");

// People type "Wayne County, Michigan" where the data says "Wayne, MI", and the reverse.
// A "place" below is a state or a region, and a "kind" is one of these words.
const KINDS = ["county", "parish", "borough", "district", "census area", "municipality", "municipio"];
const KIND_OF_NAME = new RegExp(` (city and borough|city|${KINDS.join("|")})$`);

// Index the areas for searching. `exact` maps each full name and code to its areas. `loose` does so
// for names with or without their kind (such as County) and their state. `tokens` lists each area's
// words.
function buildIndex() {
  const [exact, loose] = [new Map(), new Map()];
  const add = (index, key, area) => index.set(key, (index.get(key) ?? new Set()).add(area));
  const placesOf = everyArea.map(() => []);
  for (const { names, areas } of data.places) for (const area of areas) placesOf[area].push(...names);

  const tokens = everyArea.map((area) => {
    const places = placesOf[area].map(spelling);
    const fullNames = [data.names, ...data.otherNames].map((names) => names[area]);
    const code = data.keys.map(({ codes }) => codes[area]).join(" ");
    for (const text of [...fullNames, code, code.replace(/^0+/, "")]) add(exact, spelling(text), area);
    for (const fullName of fullNames) {
      const withoutState = fullName.replace(/,[^,]*$/, (end) => (places.includes(spelling(end)) ? "" : end));
      const name = words(withoutState).join(" ");
      const stem = name.replace(KIND_OF_NAME, "");
      // "Baltimore County" must not find Baltimore city, but "James City County" finds James City.
      const withKinds = stem === name || name.endsWith(" city") ? KINDS.map((kind) => name + kind) : [];
      for (const form of [name, stem, ...withKinds].map((each) => each.replaceAll(" ", ""))) {
        for (const place of ["", ...places]) add(loose, form + place, area);
      }
    }
    return [...new Set([...fullNames, ...placesOf[area], code].flatMap(words))];
  });
  return { exact, loose, tokens };
}

let index;
const searchIndex = () => (index ??= buildIndex());
const byName = (areas) => sorted([...areas], (area) => data.names[area], 1);

const placeSpellings = data.places.map(({ names }) => names.map(spelling));

// The areas of the state or region that the query names, if it names one.
function areasOfPlace(query) {
  const key = spelling(query);
  return [...new Set(data.places.flatMap(({ areas }, k) => (placeSpellings[k].includes(key) ? areas : [])))];
}

// The areas that have, for each of these word beginnings, a word that starts with it.
const startingWith = (parts) => byName(everyArea.filter((area) =>
  parts.every((part) => searchIndex().tokens[area].some((token) => token.startsWith(part)))));

// The areas that fit a query best, and equally well. They are those with that very name or code; or
// else with that name, however their kind and state are written; or else with a word that starts
// with each of the query's. A query with a comma or a state is taken as finished, so that
// "Cook, MI" never opens Cook, Minnesota.
function bestMatches(query) {
  const [key, typed] = [spelling(query), words(query)];
  if (!key) return [];
  const named = searchIndex().exact.get(key) ?? searchIndex().loose.get(key) ?? [];
  const sure = new Set([...byName(named), ...byName(areasOfPlace(query))]);
  if (sure.size || query.includes(",")) return [...sure];
  const endsInPlace = typed.some((_, k) => k && areasOfPlace(typed.slice(k).join(" ")).length);
  return endsInPlace ? [] : startingWith(typed);
}

// The best matches, and the other areas that the query may be the start of.
function search(query) {
  const [best, typed] = [bestMatches(query), words(query)];
  // A half-typed kind, as in "Wayne Cou", must not empty the list.
  const isKind = (word, k) => k > 0 && KINDS.some((kind) => kind.startsWith(word));
  let begun = typed.length ? startingWith(typed) : [];
  if (typed.length && !best.length && !begun.length) begun = startingWith(typed.filter((word, k) => !isKind(word, k)));
  const isBest = new Set(best);
  return { best, others: begun.filter((area) => !isBest.has(area)) };
}

// The areas that the table keeps: a state's, or else all that the query may mean.
function filtered(query) {
  if (!spelling(query)) return everyArea;
  const place = areasOfPlace(query);
  if (place.length) return place;
  const { best, others } = search(query);
  return query.includes(",") && best.length ? best : [...best, ...others];
}

function listenToSearch(goTo) {
  const MOST_LISTED = 60;
  const [box, list] = [byId("search"), byId("matches")];
  // Enter opens the active area. None is active while the query fits several equally well.
  let [found, total, active] = [[], 0, -1];
  const open = (isOpen) => { list.hidden = !isOpen; box.setAttribute("aria-expanded", isOpen); };
  const choose = (area) => { box.value = data.names[area]; find(); open(false); goTo(area); };
  const show = () => {
    const options = found.map((area, k) => {
      const option = element("li", { id: `match-${k}`, role: "option", "aria-selected": k === active }, data.names[area]);
      option.onclick = () => choose(area);
      return option;
    });
    const remark = !total ? "No area has that name." : total > found.length && `and ${total - found.length} more`;
    list.replaceChildren(...options, ...(remark ? [element("li", { class: "aside" }, remark)] : []));
    box.setAttribute("aria-activedescendant", active < 0 ? "" : `match-${active}`);
    open(box.value.trim() !== "");
  };
  const find = () => {
    const { best, others } = search(box.value);
    total = best.length + others.length;
    found = [...best, ...others].slice(0, MOST_LISTED);
    active = best.length === 1 ? 0 : -1;
    show();
  };
  box.oninput = find;
  box.onblur = () => open(false);
  list.onmousedown = (event) => event.preventDefault(); // or the list would close before the click
  box.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step && found.length) {
      event.preventDefault();
      active = active < 0 ? 0 : (active + step + found.length) % found.length;
      show();
      list.children[active].scrollIntoView({ block: "nearest" });
    }
    if (event.key === "Enter") active < 0 ? show() : choose(found[active]);
    if (event.key === "Escape") open(false);
  };
}
