// The layers of the map of a run, or of an unsolved model. Each draws on a scene and lists its legend.
// `widest` is the widest band that suits the streets at this zoom, in pixels.

const PIXELS_PER_RING = 2600;
const PIXELS_PER_NAME = 22_000;
const FEW_JUNCTIONS = 220;
const HOLE = 0.42;
// Before and after share their scales, so that switching between them shows what differs.
const runs = scheme ? Object.values(sides) : [mainState];
const topFlow = largest(runs.flatMap(({ links }) => links.rank.filter((_, row) => links.road[row]))) || 1;
const isSketch = links.name.length <= 100 && !links.name.some(Boolean) && links.to_node.every((id) => id.length <= 3);
const topHours = largest(runs.flatMap((run) => run.junctions.size ?? [])) || 1;

const swatches = (title, colours, labels) => [title, labels.map((label, n) => [`background:${colours[n]}`, label])];
const dotSymbol = (pixels, css) => `width:${pixels}px;height:${pixels}px;border-radius:50%;${css}`;
const classKey = ({ title, colours, labels }) => swatches(title, colours, labels);

function sizeKey(title, top, css) {
  const values = [roundDown(top)];
  while (values.length < 3) values.unshift(roundDown(values[0] / 2));
  return [title, values.map((value) => [css(value), roundNumber(value)])];
}

function drawStreets(scene, width) {
  for (const [row, line] of scene.links) {
    scene.stroke(line, style.road, width, -2);
    scene.linkTargets.set(row, { line, width: 0 });
  }
}

// A sketch without street names is read by its node ids.
function drawNodeIds(scene, radius) {
  const ends = [...scene.links].flatMap(([row, line]) => [[links.from_node[row], line[0]], [links.to_node[row], line.at(-1)]]);
  for (const [id, point] of new Map(ends)) {
    if (!scene.claim([point], radius)) continue;
    scene.mark("dots", point, { size: 2 * radius, colour: "#fff", edge: style.ink });
    scene.mark("figures", point, { text: id, angle: 0, colour: style.ink });
    if (junctionAt.has(id)) scene.junctionTargets.set(junctionAt.get(id), radius);
  }
}

function drawJunctionDots(scene, widest) {
  if (isSketch) {
    scene.symbols.push([dotSymbol(12, "border:1px solid"), "node, with its id"]);
    return drawNodeIds(scene, Math.max(0.8 * widest, 9));
  }
  const isSignal = (row) => junctions.control[row] === "Signal";
  const signals = [...scene.junctions.keys()].filter(isSignal);
  const others = scene.junctions.size <= 60 ? [...scene.junctions.keys()].filter((row) => !isSignal(row)) : [];
  const radius = clamp(widest / 4, 2.2, 5);
  if (signals.length > 120) return;
  for (const row of signals) scene.dot(row, radius, "#fff", style.ink);
  for (const row of others) scene.dot(row, 0.7 * radius, style.muted);
  if (signals.length) scene.symbols.push([dotSymbol(9, "border:1px solid"), "signal"]);
  if (others.length) scene.symbols.push([dotSymbol(6, `background:${style.muted}`), "other junction"]);
}

function drawLabels(scene, values) {
  const busiest = [...scene.links.keys()].filter((row) => scene.holds(scene.links.get(row)[0], 0));
  busiest.sort((a, b) => links.rank[b] - links.rank[a]);
  const roomy = (row, pixels) => lengthOf(scene.links.get(row)) > pixels;
  const label = (row, text, colour) => [0.33, 0.5, 0.7].some((share) => scene.label(row, text, colour, share));
  const named = new Set([""]);
  const most = (scene.view.width * scene.view.height) / PIXELS_PER_NAME;
  for (const row of busiest.slice(0, 1500)) {
    const name = links.name[row];
    if (named.size <= most && !named.has(name) && roomy(row, 40) && label(row, name.slice(0, 40), style.muted)) named.add(name);
  }
  if (values && busiest.length <= 120) {
    for (const row of busiest) if (values(row) && roomy(row, 60)) label(row, values(row), style.ink);
  }
}

const isOver = (table, row) => table.band[row] === style.saturation.colours.length - 1;

function drawFlow(scene, widest) {
  for (const row of scene.links.keys()) {
    const width = Math.max((widest * links.flow[row]) / topFlow, isOver(links, row) ? 2 : 0.5);
    if (links.flow[row] || isOver(links, row)) scene.band(row, saturationColour(links, row), width);
  }
  const band = (flow) => `background:${style.muted};height:${(widest * flow) / topFlow}px`;
  scene.keys.push(sizeKey(quantities.flow.heading, topFlow, band), classKey(style.saturation));
  drawJunctionDots(scene, widest);
  drawLabels(scene, (row) => links.flow[row] && figure(links, "flow", row));
}

function drawSaturation(scene, widest) {
  for (const row of scene.links.keys()) {
    const band = links.band[row];
    const width = Math.max(widest * (0.13 + 0.07 * band), 0.75);
    if (links.flow[row] || links.saturation[row]) scene.band(row, saturationColour(links, row), width, band);
  }
  scene.keys.push(classKey(style.saturation));
  drawJunctionDots(scene, widest);
  drawLabels(scene, (row) => links.flow[row] && figure(links, "saturation", row));
}

function drawDelay(scene, widest) {
  if (!scene.junctions.size) return scene.keys.push(["No junction here holds traffic up.", []]);
  const reach = clamp(widest * 1.4, 9, 24);
  const radiusOf = (hours) => reach * Math.sqrt(hours / topHours);
  const rows = [...scene.junctions.keys()].sort((a, b) => junctions.size[a] - junctions.size[b]);
  if (rows.length <= FEW_JUNCTIONS) {
    for (const row of scene.links.keys()) {
      if (links.los[row] && links.flow[row]) scene.band(row, style.levels[links.los[row]], Math.max(widest / 6, 1));
    }
  }
  for (const row of rows) {
    const least = rows.length > FEW_JUNCTIONS ? 0.8 : 2.5;
    const radius = Math.max(radiusOf(junctions.size[row]), least);
    if (isOver(junctions, row)) scene.dot(row, radius + 3, style.warning);
    scene.dot(row, radius, style.levels[junctions.los[row]] ?? style.road);
  }
  for (const row of rows.reverse().slice(0, FEW_JUNCTIONS)) {
    const [point, radius, level] = [scene.junctions.get(row), scene.junctionTargets.get(row), junctions.los[row]];
    if (scene.claim([point], radius) && radius >= 7 && level) {
      scene.mark("figures", point, { text: level, angle: 0, colour: style.inkOn[style.levels[level]] });
    }
  }
  drawLabels(scene, null);
  const circle = (hours) => `border:1px solid;border-radius:50%;width:${2 * radiusOf(hours)}px;height:${2 * radiusOf(hours)}px`;
  const colours = Object.values(style.levels);
  scene.keys.push(sizeKey(quantities.hours.heading, topHours * (8 / reach) ** 2, circle));
  if (junctions.plan.some(Boolean)) scene.keys.push(swatches("Delay at signals", colours, style.signalLevels));
  if (!junctions.plan.every(Boolean)) scene.keys.push(swatches("At other junctions", colours, style.otherLevels));
  if (rows.some((row) => !junctions.los[row])) scene.symbols.push([dotSymbol(6, `background:${style.road}`), "junction with no traffic"]);
  if (rows.some((row) => isOver(junctions, row))) scene.keys.push(swatches("Outer ring", [style.warning], ["over capacity"]));
}

function drawRing(scene, row, radius) {
  const [centre, [, timing]] = [scene.junctions.get(row), junctions.plan[row]];
  const angle = (seconds) => Math.PI / 2 - (2 * Math.PI * seconds) / cycleOf(timing);
  const middle = (radius * (1 + HOLE)) / 2;
  scene.dot(row, radius + 1, style.lost_time);
  scene.mark("dots", centre, { size: 2 * radius * HOLE, colour: "#fff", edge: "#fff" });
  let seconds = 0;
  timing[0].forEach((green, position) => {
    const [colour, start, end] = [stageColour(position), angle(seconds + green), angle(seconds)];
    if (green) scene.mark("wedges", centre, { inner: radius * HOLE, outer: radius, start, end, colour });
    if (radius >= 22 && (end - start) * middle > (green > 9 ? 14 : 8)) {
      const spot = [centre[0] + middle * Math.cos((start + end) / 2), centre[1] + middle * Math.sin((start + end) / 2)];
      scene.mark("figures", spot, { text: `${green}`, angle: 0, colour: style.inkOn[colour] });
    }
    seconds += green + timing[1][position];
  });
}

// The last stretch of an approach, followed back along its street but less than half way to the signal before.
function lastStretch(scene, row, length, signalled) {
  const line = [];
  for (let steps = 0; scene.links.has(row) && steps < 30 && lengthOf(line) < 2 * length; steps++) {
    line.push(...[...scene.links.get(row)].reverse().slice(steps ? 1 : 0));
    if (signalled.has(links.from_node[row])) return headOf(line, Math.min(length, 0.47 * lengthOf(line)));
    row = network.behind[row];
  }
  return headOf(line, length);
}

function drawApproaches(scene, signals, radius) {
  const signalled = new Set(signals.map((row) => junctions.node_id[row]));
  const served = new Map(); // By stretch, which parallel links may share.
  for (const row of scene.links.keys()) {
    if (!signalled.has(links.to_node[row])) continue;
    const stretch = lastStretch(scene, row, 2 * radius + 4, signalled);
    served.set(`${stretch}`, [stretch, [...new Set([...(served.get(`${stretch}`)?.[1] ?? []), ...links.stages[row]])]]);
  }
  for (const [stretch, stages] of served.values()) {
    const width = (clamp(radius * 0.33, 2.5, 8) * Math.min(1.4, stages.length)) / stages.length;
    stages.forEach((position, lane) => {
      scene.stroke(shifted(stretch, (lane - (stages.length - 1) / 2) * width), stageColour(position), width, 1);
    });
  }
}

function ringRadius(points) {
  const gaps = points.map((point) => Math.min(...points.map((other) => distance(point, other) || Infinity)));
  const typical = gaps.sort((a, b) => a - b)[gaps.length >> 1] ?? 0;
  return clamp(0.3 * typical, points.length > 25 ? 8 : 12, 30);
}

function drawGreen(scene) {
  const signals = [...scene.junctions.keys()].filter((row) => junctions.plan[row]);
  if (!signals.length) return scene.keys.push(["There are no signals here.", []]);
  signals.sort((a, b) => junctions.rank[b] - junctions.rank[a]);
  const overview = signals.length > (scene.view.width * scene.view.height) / PIXELS_PER_RING;
  const radius = overview ? 8 : ringRadius(signals.map((row) => scene.junctions.get(row)));
  const wanted = (row) => !overview || junctions.rank[row] > 0;
  const ringed = signals.filter((row) => wanted(row) && scene.claim([scene.junctions.get(row)], overview ? 2.1 * radius : radius));
  drawApproaches(scene, overview ? ringed : signals, radius);
  const cellOf = (row) => `${scene.junctions.get(row).map((pixels) => Math.round(pixels / 5))}`;
  const dotted = overview ? new Map(signals.map((row) => [cellOf(row), row])).values() : signals;
  for (const row of dotted) scene.dot(row, overview ? 0.8 : 2.5, overview ? style.faint : style.ink);
  for (const row of ringed) drawRing(scene, row, radius);
  drawLabels(scene, null);
  const count = Math.min(largest(signals.map((row) => junctions.plan[row][0].length)), style.stages.length);
  const ordinals = style.stages.slice(0, count).map((_, n) => `${n + 1}${["st", "nd", "rd"][n] ?? "th"}`);
  scene.keys.push(swatches("Green of stage", [...style.stages.slice(0, count), style.lost_time], [...ordinals, "lost time"]));
  if (ringed.length < signals.length) scene.symbols.push([dotSymbol(5, `background:${overview ? style.faint : style.ink}`), "signal with no room for its ring"]);
  scene.keys.push([state.greens.caption, []]);
  const rest = ringed.length < signals.length ? ` Zoom in for ${withCommas(signals.length - ringed.length)} more.` : "";
  scene.keys.push(["", [[null, `A ring is one cycle, clockwise from the top. An approach has its stage's colour.${rest}`]]]);
}

function drawRoads(scene, widest) {
  const widthOf = (capacity) => Math.max((0.6 * widest * capacity) / topFlow, 0.75);
  for (const row of scene.links.keys()) scene.band(row, state.lanes.colours[links.band[row]], widthOf(links.rank[row]));
  const band = (capacity) => `background:${style.muted};height:${widthOf(capacity)}px`;
  scene.keys.push(sizeKey(quantities.capacity.heading, topFlow, band), classKey(state.lanes));
  drawJunctionDots(scene, widest);
  drawLabels(scene, null);
}

const LAYERS = { roads: drawRoads, flow: drawFlow, saturation: drawSaturation, delay: drawDelay, green: drawGreen };
