// What a comparison adds to the map: the layers of change, the scheme itself, and panels with both states.
// A table of changes has `drawn`, the changes that are large and clear enough to draw, and 0 for the rest.

const topOf = (values, least) => Math.max(largest(values.map(Math.abs)), least);
const changeColour = (value) => (value > 0 ? style.more : style.less);
const moreOrLess = (title) => swatches(title, [style.more, style.less], ["more", "less"]);
const nothingDrawn = (scene) => scene.keys.push([scheme.appraised ? "No change here stands clear of the noise." : "Nothing changes here.", []]);

function drawFlowChange(scene, widest) {
  const top = topOf(links.drawn.flow.filter((_, row) => links.road[row]), scheme.least.flow);
  const widthOf = (change) => widest * Math.min(Math.abs(change) / top, 1);
  const rows = [...scene.links.keys()].filter((row) => links.drawn.flow[row]);
  for (const row of rows) scene.band(row, changeColour(links.drawn.flow[row]), Math.max(widthOf(links.drawn.flow[row]), 0.5));
  const band = (change) => `background:${style.muted};height:${widthOf(change)}px`;
  if (rows.length) scene.keys.push(sizeKey("Change, veh/h", top, band), moreOrLess("Traffic"));
  else nothingDrawn(scene);
  drawJunctionDots(scene, widest);
  drawLabels(scene, (row) => Math.abs(links.drawn.flow[row]) >= top / 10 && signed(links.change.flow[row], "flow"));
}

function drawChangeCircles(scene, widest, column, title, colourOf) {
  const [values, reach] = [junctions.drawn[column], clamp(widest * 1.4, 9, 24)];
  const top = topOf(values, scheme.least[column]);
  const radiusOf = (value) => reach * Math.sqrt(Math.abs(value) / top);
  const rows = [...scene.junctions.keys()].filter((row) => values[row]).sort((a, b) => Math.abs(values[b]) - Math.abs(values[a]));
  for (const row of scene.junctions.keys()) if (scene.junctions.size <= FEW_JUNCTIONS) scene.junctionTargets.set(row, 2);
  for (const row of rows) scene.dot(row, Math.max(radiusOf(values[row]), 1.5), colourOf(values[row]));
  for (const row of rows.slice(0, FEW_JUNCTIONS)) scene.claim([scene.junctions.get(row)], radiusOf(values[row]));
  drawLabels(scene, null);
  if (rows.length) scene.keys.push(sizeKey(title, top * (8 / reach) ** 2, (value) => dotSymbol(2 * radiusOf(value), "border:1px solid")));
  else nothingDrawn(scene);
  return rows.length;
}

const CHANGE_LAYERS = {
  flow: drawFlowChange,
  delay: (scene, widest) => drawChangeCircles(scene, widest, "hours", "Change, veh·h/h", changeColour) && scene.keys.push(moreOrLess("Time lost")),
  green: (scene, widest) => drawChangeCircles(scene, widest, "green_s", "Largest change in a green, s", () => style.stages[0]),
};

// The scheme is marked in every state. A closed street is drawn even where it is not in the tables.
function drawScheme(scene, widest) {
  const inPixels = (place) => mainState.network.lines[place].map((point) => scene.toPixels(point));
  const seen = (line) => line.some((point) => scene.holds(point, -250));
  const marked = new Map();
  for (const place of scheme.links) {
    const [line, status] = [inPixels(place), mainState.links.status[place]];
    if (!seen(line) || !(mainState.links.road[place] || byId("connectors")?.checked)) continue;
    scene.stroke(line, style.scheme, 2 * widest + 10, -3);
    marked.set("scheme", [`background:${style.scheme}`, "changed by the scheme"]);
    if (status === "both" || state === states.before) continue;
    // Both directions of a street are dashed from the same end, or each would fill the other's gaps.
    const course = `${line[0]}` < `${line.at(-1)}` ? line : line.reverse();
    for (const piece of status === "added" ? [course] : dashesOf(course)) scene.stroke(piece, style.ink, 2.25, Number.MAX_VALUE);
    marked.set(status, [`height:0;border-top:2px ${status === "added" ? "solid" : "dashed"}`, status === "added" ? "new" : "closed"]);
  }
  for (const place of scheme.junctions) {
    const point = mainState.network.points[place] && scene.toPixels(mainState.network.points[place]);
    if (!point || !seen([point])) continue;
    const ring = Array.from({ length: 25 }, (_, n) => [Math.cos, Math.sin].map((part, axis) => point[axis] + (widest + 6) * part((n * Math.PI) / 11.5)));
    scene.stroke(ring, style.scheme, 2 * widest, -3);
    marked.set("scheme", [`background:${style.scheme}`, "changed by the scheme"]);
  }
  scene.symbols.push(...marked.values());
}

function dashesOf(line) {
  const step = Math.max(9, lengthOf(line) / 400);
  const at = (length) => headOf(line, length).at(-1);
  return Array.from({ length: Math.ceil(lengthOf(line) / step) }, (_, n) => [at(n * step), at((n + 0.55) * step)]);
}

const STATUS = { both: "", added: "New in the scheme.", removed: "Not there after the scheme." };

function changeFacts(kind, row) {
  const table = mainState[`${kind}s`];
  const line = (column) =>
    html(
      "tr",
      { "data-column": column },
      html("td", {}, quantities[column].heading),
      [figure(table.base, column, row), figure(table, column, row), signed(table.change[column][row], column)].map((text) => html("td", { class: "n" }, text)),
    );
  const columns = FACTS[kind].filter((column) => column in table.base && (table.base[column][row] ?? table[column][row]) !== null);
  const head = html("tr", {}, html("th", {}), ["Before", "After", "Change"].map((text) => html("th", { class: "n" }, text)));
  const noise = `The change in ${kind === "link" ? "flow" : "time lost"} ${table.clear?.[row] ? "stands" : "does not stand"} clear of the noise.`;
  return [
    STATUS[table.status[row]] && html("p", {}, html("b", {}, STATUS[table.status[row]])),
    html("table", { class: "change" }, html("thead", {}, head), html("tbody", {}, columns.map(line))),
    scheme.appraised && caption(`Means over the pairs. ${noise}`),
  ];
}

// What `work` makes of a place before and after, each with its label. It is null in a state that lacks the place.
function onBothSides(kind, place, work) {
  return Object.entries(sides).map(([label, each]) => [label, each.rows[kind].has(place) ? inState(each, () => work(each.rows[kind].get(place), label)) : null]);
}

function pairedTable(id, columns, found) {
  const keys = new Set(found.toReversed().flatMap(([, rows]) => (rows ?? []).map(({ key }) => key)));
  const line = (key) => {
    const pair = found.map(([label, rows]) => [label, rows?.find((row) => row.key === key)]);
    const there = pair.filter(([, row]) => row);
    const alike = there.every(([, row]) => row.detail === there[0][1].detail);
    const details = alike ? [there[0][1].detail] : there.map(([label, row]) => `${label}: ${row.detail}`);
    const cells = ([label, row]) => [html("td", { class: "side" }, label), row?.cells ?? html("td", { class: "absent" }, "not in use")];
    return html("tr", {}, nameCell(there.at(-1)[1].name, details.map((text) => html("small", {}, text))), pair.map(cells));
  };
  return figureTable(id, ["", ...headingsOf(columns)], [...keys].map(line));
}

function junctionPair(place) {
  const both = (work) => onBothSides("junction", place, work);
  const column = ([label, parts]) => html("div", { "data-side": label }, html("h5", {}, label), parts ?? caption("No signal or give-way here."));
  const pair = (work) => html("div", { class: "pair" }, both(work).map(column));
  const longest = largest(both((row) => junctions.plan[row] && cycleOf(junctions.plan[row][1])).map(([, cycle]) => cycle ?? 0));
  const said = (work) => [...new Set(both(work).map(([, text]) => text))].filter(Boolean);
  const greens = () => [
    html("h4", {}, "Effective greens and cycle, s"),
    both((row, label) => junctions.plan[row] && timingBar(label, junctions.plan[row][1], longest)).map(([, bar]) => bar),
    caption("Grey is lost time."),
    said((row, label) => junctions.plan[row] && `${sides.Before.greens.caption === sides.After.greens.caption ? "" : `${label}: `}${state.greens.caption}`).map((text) => caption(text)),
    pair((row) => (junctions.plan[row] ? stageParts(row, drawingOf(row)) : caption("No signal."))),
    said(guessNote)[0],
  ];
  return [
    junctionHeading(place),
    changeFacts("junction", place),
    scheme.appraised && caption("What follows is the most typical pair."),
    html("h4", {}, TURNING_TITLE),
    pair((row) => turningDiagram(drawingOf(row))),
    turningKey(),
    longest > 0 && greens(),
    html("h4", {}, "Approaches"),
    pairedTable("arms", ARM_COLUMNS, both((row) => armRows(drawingOf(row)))),
    html("h4", {}, "Turns"),
    pairedTable("turns", TURN_COLUMNS, both((row) => turnRows(drawingOf(row)))),
    caption(TURNS_NOTE),
  ];
}

function linkPair(place) {
  const builds = onBothSides("link", place, linkBuild).filter(([, text]) => text);
  return [builds.map(([label, text]) => caption(`${label}: ${text}`)), changeFacts("link", place)];
}
