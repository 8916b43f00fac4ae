// The map's four layers. Each draws on a scene and lists its legend.
// `widest` is the widest band that suits the streets at this zoom, in pixels.

const PIXELS_PER_RING = 2600;
const FEW_JUNCTIONS = 220;
const HOLE = 0.42;
const topFlow = largest(links.flow.filter((_, row) => links.road[row])) || 1;
const topHours = largest(junctions.size) || 1;

const swatches = (title, colours, labels) => [title, labels.map((label, n) => [`background:${colours[n]}`, label])];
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

function drawJunctionDots(scene, widest) {
  const signals = [...scene.junctions.keys()].filter((row) => junctions.plan[row]);
  const radius = clamp(widest / 4, 2.2, 5);
  for (const row of scene.junctions.keys()) {
    if (junctions.plan[row] && signals.length <= 120) scene.dot(row, radius, "#fff", style.ink);
    else if (scene.junctions.size <= 60) scene.dot(row, 0.7 * radius, style.muted);
  }
}

function drawLabels(scene, values) {
  const busiest = [...scene.links.keys()].filter((row) => scene.holds(scene.links.get(row)[0], 0));
  busiest.sort((a, b) => links.flow[b] - links.flow[a]);
  const roomy = (row, pixels) => lengthOf(scene.links.get(row)) > pixels;
  if (values && busiest.length <= 120) {
    for (const row of busiest) if (links.flow[row] && roomy(row, 60)) scene.label(row, values(row), style.ink);
  }
  const named = new Set([""]);
  for (const row of busiest.slice(0, 1500)) {
    const name = links.name[row];
    if (named.size <= 22 && !named.has(name) && roomy(row, 36) && scene.label(row, name.slice(0, 40), style.muted)) named.add(name);
  }
}

function drawFlow(scene, widest) {
  for (const row of scene.links.keys()) {
    if (links.flow[row]) scene.band(row, saturationColour(links, row), Math.max((widest * links.flow[row]) / topFlow, 0.5));
  }
  drawJunctionDots(scene, widest);
  drawLabels(scene, (row) => figure(links, "flow", row));
  const band = (flow) => `background:${style.muted};height:${(widest * flow) / topFlow}px`;
  scene.keys.push(sizeKey(quantities.flow.heading, topFlow, band), classKey(style.saturation));
}

function drawSaturation(scene, widest) {
  for (const row of scene.links.keys()) {
    const band = links.band[row];
    if (links.flow[row]) scene.band(row, saturationColour(links, row), Math.max(widest * (0.13 + 0.07 * band), 0.75), band);
  }
  drawJunctionDots(scene, widest);
  drawLabels(scene, (row) => figure(links, "saturation", row));
  scene.keys.push(classKey(style.saturation));
}

function drawDelay(scene, widest) {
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
    scene.dot(row, Math.max(radiusOf(junctions.size[row]), least), style.levels[junctions.los[row]] ?? style.road);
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
  for (const row of scene.links.keys()) {
    const count = signalled.has(links.to_node[row]) ? links.stages[row].length : 0;
    const width = (clamp(radius * 0.33, 2.5, 8) * Math.min(1.4, count)) / count;
    for (let lane = 0; lane < count; lane++) {
      const stripe = shifted(lastStretch(scene, row, 2 * radius + 4, signalled), (lane - (count - 1) / 2) * width);
      scene.stroke(stripe, stageColour(links.stages[row][lane]), width, 1);
    }
  }
}

function ringRadius(points) {
  const gaps = points.map((point) => Math.min(...points.map((other) => distance(point, other) || Infinity)));
  const typical = gaps.sort((a, b) => a - b)[gaps.length >> 1] ?? 0;
  return clamp(0.3 * typical, points.length > 25 ? 8 : 12, 30);
}

function drawGreen(scene) {
  const signals = [...scene.junctions.keys()].filter((row) => junctions.plan[row]);
  signals.sort((a, b) => junctions.flow[b] - junctions.flow[a]);
  const overview = signals.length > (scene.view.width * scene.view.height) / PIXELS_PER_RING;
  const radius = overview ? 8 : ringRadius(signals.map((row) => scene.junctions.get(row)));
  const wanted = (row) => !overview || junctions.flow[row] > 0;
  const ringed = signals.filter((row) => wanted(row) && scene.claim([scene.junctions.get(row)], overview ? 2.1 * radius : radius));
  drawApproaches(scene, overview ? ringed : signals, radius);
  for (const row of signals) scene.dot(row, overview ? 0.8 : 2.5, overview ? style.faint : style.ink);
  for (const row of ringed) drawRing(scene, row, radius);
  drawLabels(scene, null);
  const count = Math.min(largest(signals.map((row) => junctions.plan[row][0].length)), style.stages.length);
  const ordinals = style.stages.slice(0, count).map((_, n) => `${n + 1}${["st", "nd", "rd"][n] ?? "th"}`);
  scene.keys.push(swatches("Green of stage", [...style.stages.slice(0, count), style.lost_time], [...ordinals, "lost time"]));
  const rest = ringed.length < signals.length ? ` Zoom in for ${withCommas(signals.length - ringed.length)} more.` : "";
  scene.keys.push(["", [[null, `A ring is one cycle, clockwise from the top. An approach has its stage's colour.${rest}`]]]);
}

const LAYERS = { flow: drawFlow, saturation: drawSaturation, delay: drawDelay, green: drawGreen };
