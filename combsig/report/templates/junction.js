// One junction in the side panel: its turning flows, stages, timings and approaches.

function drawingOf(row) {
  const [arms, ribbons, exits] = junctions.drawing[row];
  return {
    arms: arms.map(([tag, angle, entry, exit]) => ({ tag, angle, entry, exit })),
    ribbons: ribbons.map(([turn, start, end, width, path, stages, yields]) => ({ turn, start, end, width, path, stages, yields })),
    exits: exits.map(([arm, x, y, width]) => ({ arm, x, y, width })),
  };
}

const curve = (p) => `M${p.slice(0, 2)}L${p.slice(2, 4)}C${p.slice(4, 10)}L${p.slice(10)}`;
const along = (x, y, angle) => `translate(${x} ${y}) rotate(${angle})`;
const arrowhead = (x, y, angle, half, length, fill) =>
  svg("path", { d: `M0 ${-half}L${length} 0L0 ${half}z`, transform: along(x, y, angle), fill });
const tarmac = (arms, length) =>
  svg(
    "g",
    { fill: style.tarmac },
    svg("circle", { r: 40 }),
    arms.map((arm) => svg("rect", { y: -40, width: length, height: 80, transform: `rotate(${arm.angle})` })),
  );

function textAlong(x, y, angle, gap, text, attributes) {
  const flipped = Math.cos((angle * Math.PI) / 180) < -0.02;
  const placing = { x: flipped ? -gap : gap, "text-anchor": flipped ? "end" : "start", dy: "0.35em" };
  return svg("text", { transform: along(x, y, angle + 180 * flipped), ...placing, ...attributes }, text);
}

function streetName(arm) {
  const [row, neighbour] = arm.entry < 0 ? [arm.exit, links.to_node] : [arm.entry, links.from_node];
  return links.name[row] || `${links.road[row] ? "Node" : "Connector"} ${neighbour[row]}`;
}

function turningDiagram({ arms, ribbons, exits }) {
  const ribbon = ({ turn, start, width, path }) => [
    svg("path", { d: curve(path), fill: "none", stroke: style.tarmac, "stroke-width": width + 0.8 }),
    svg("path", {
      d: curve(path),
      fill: "none",
      stroke: turns.flow[turn] ? saturationColour(turns, turn) : style.road,
      "stroke-width": width,
    }),
    textAlong(path[0], path[1], arms[start].angle, 3, figure(turns, "flow", turn), { fill: style.ink, "data-turn": turn }),
  ];
  const exit = ({ arm, x, y, width }) => [
    arrowhead(x, y, arms[arm].angle, width / 2 + 2.5, 8, style.muted),
    textAlong(x, y, arms[arm].angle, 10, figure(links, "flow", arms[arm].exit), { fill: style.muted }),
  ];
  const tag = ({ tag, angle }) => {
    const [x, y] = [Math.cos, Math.sin].map((part) => 125 * part((angle * Math.PI) / 180));
    return svg("text", { x, y, dy: "0.35em", "text-anchor": "middle", "font-weight": 700, "font-size": 11 }, tag);
  };
  const frame = { class: "turning", viewBox: "-135 -135 270 270", role: "img", "aria-label": "Turning flows" };
  return svg("svg", frame, tarmac(arms, 114), ribbons.map(ribbon), exits.map(exit), arms.map(tag));
}

function stageDiagram({ arms, ribbons }, stage, position) {
  const colour = stageColour(position);
  const running = ribbons.filter((ribbon) => ribbon.stages.includes(position));
  const arrow = ({ end, path, yields }) => [
    svg("path", {
      d: curve(path),
      fill: "none",
      stroke: colour,
      "stroke-width": 5,
      "stroke-dasharray": yields.includes(position) ? "10 7" : "none",
    }),
    arrowhead(path[10], path[11], arms[end].angle, 9, 19, colour),
  ];
  const idle = !running.length && svg("text", { "text-anchor": "middle", "font-size": 28, dy: 9, fill: style.muted }, "no traffic");
  const picture = svg("svg", { viewBox: "-104 -104 208 208" }, tarmac(arms, 98), running.map(arrow), idle);
  return html("div", {}, picture, `Stage ${stage}`);
}

function timingBar(name, timing, longest) {
  const [greens, lost] = timing;
  const part = (seconds, colour, text) => html("span", { style: `flex-grow:${seconds};${painted(colour)}` }, text);
  const parts = greens.map((green, n) => [part(green, stageColour(n), green), part(lost[n], style.lost_time, "")]);
  const bar = html("div", { style: `width:${(100 * cycleOf(timing)) / longest}%` }, parts);
  return html("div", { class: "timing", "data-plan": name }, html("span", {}, name), bar, html("span", {}, `${cycleOf(timing)} s`));
}

const TURNS_NOTE = "A turn's capacity is that of its lanes, which other turns may share.";
const ARM_COLUMNS = ["flow", "saturation", "delay_s", "queue_m"];
const TURN_COLUMNS = ["flow", "capacity", "saturation", "delay_s"];

const figureCells = (table, columns, row) => [
  columns.map((column) => html("td", { class: "n", "data-column": column }, figure(table, column, row))),
  html("td", { class: "n", "data-column": "los" }, levelChip(table.los[row])),
];

// Each row has its name on a line of its own, and its figures below.
function figureTable(id, headings, rows) {
  const head = html("tr", {}, headings.map((text) => html("th", { class: "n" }, text)));
  return html("table", { id, class: "stacked", style: `--columns:${headings.length}` }, html("thead", {}, head), html("tbody", {}, rows));
}
const headingsOf = (columns) => [...columns.map((column) => quantities[column].heading), "Level"];
const nameCell = (...parts) => html("td", { class: "name" }, parts);

// A junction's approaches and turns. `key` is the same for one of them in every state.
function armRows({ arms }) {
  return arms
    .filter((arm) => arm.entry >= 0)
    .map((arm) => ({
      row: arm.entry,
      key: state.places.link[arm.entry],
      name: [html("b", {}, `${arm.tag} `), html("bdi", {}, streetName(arm))],
      detail: `Link ${links.link_id[arm.entry]}, ${linkBuild(arm.entry)}`,
      cells: figureCells(links, ARM_COLUMNS, arm.entry),
    }));
}

function turnRows({ arms, ribbons }) {
  const inOrder = [...ribbons].sort((a, b) => a.start - b.start || a.end - b.end);
  return inOrder.map(({ turn, start, end }) => ({
    row: turn,
    key: `${state.places.link[arms[start].entry]} ${state.places.link[arms[end].exit]}`,
    name: [html("b", {}, `${arms[start].tag} → ${arms[end].tag} `), turns.movement[turn]],
    detail: `Link ${links.link_id[arms[start].entry]} to ${links.link_id[arms[end].exit]}`,
    cells: figureCells(turns, TURN_COLUMNS, turn),
  }));
}

const stageParts = (row, drawing) => [
  html("div", { class: "stages" }, junctions.plan[row][0].map((stage, position) => stageDiagram(drawing, stage, position))),
  drawing.ribbons.some((ribbon) => ribbon.yields.length) && caption("Dashed turns give way."),
];
const guessNote = (row) => junctions.inferred[row] === 1 && html("p", { class: "verdict caution" }, "These stages were guessed from the street layout.");
const junctionHeading = (row) => [html("h3", { dir: "auto" }, junctions.name[row]), caption(`${junctions.control[row]} at node ${junctions.node_id[row]}`)];
const TURNING_TITLE = "Turning flows, veh/h, coloured by flow / capacity";
function turningKey() {
  const [colours, labels] = [[...style.saturation.colours, style.road], [...style.saturation.labels, "no traffic"]];
  return html("div", { class: "key" }, labels.map((label, n) => html("span", {}, html("i", { style: `background:${colours[n]}` }), label)));
}

function planParts(row, drawing) {
  if (!junctions.plan[row]) return [];
  const [, timing, today] = junctions.plan[row];
  const longest = Math.max(cycleOf(timing), cycleOf(today));
  return [
    html("h4", {}, "Effective greens and cycle, s"),
    timingBar(junctions.own[row], today, longest),
    state.greens.label !== "Held" && timingBar(state.greens.label, timing, longest),
    caption("Grey is lost time. ", state.greens.caption),
    stageParts(row, drawing),
    guessNote(row),
  ];
}

function junctionPanel(row) {
  const drawing = drawingOf(row);
  const line = ({ row, name, detail, cells }) => html("tr", { "data-row": row }, nameCell(name, html("small", {}, detail)), cells);
  const summary = `${figure(junctions, "flow", row)} veh/h, mean delay ${figure(junctions, "delay_s", row)} s `;
  return [
    junctionHeading(row),
    html("p", { id: "totals" }, summary, junctions.los[row] && levelChip(junctions.los[row])),
    html("h4", {}, TURNING_TITLE),
    turningDiagram(drawing),
    turningKey(),
    planParts(row, drawing),
    html("h4", {}, "Approaches"),
    figureTable("arms", headingsOf(ARM_COLUMNS), armRows(drawing).map(line)),
    html("h4", {}, "Turns"),
    figureTable("turns", headingsOf(TURN_COLUMNS), turnRows(drawing).map(line)),
    caption(TURNS_NOTE),
  ];
}

// In a model that is not solved, a junction has only its plan and its links.
function unsolvedPanel(row) {
  const [stages, timing] = junctions.plan[row] ?? [];
  const arm = (link, arriving) => {
    const green = arriving && links.stages[link].length > 0 && `; green in stage ${links.stages[link].map((position) => stages[position]).join(", ")}`;
    const name = html("button", { class: "place", dir: "auto", onclick: () => select({ link }, false) }, linkName(link));
    return html("div", { class: "arm" }, name, caption(`${links.direction[link]}. ${linkEnds(link)}: ${linkBuild(link)}`, green));
  };
  const armsAt = (ends) => [...ends.keys()].filter((link) => ends[link] === junctions.node_id[row]);
  return [
    junctionHeading(row),
    timing && [
      html("h4", {}, "Effective greens and cycle, s"),
      timingBar(junctions.own[row], timing, cycleOf(timing)),
      caption(`Stage ${stages.join(", then ")}. Grey is lost time.`),
      guessNote(row),
    ],
    html("h4", {}, "Approaches"),
    armsAt(links.to_node).map((link) => arm(link, true)),
    html("h4", {}, "Exits"),
    armsAt(links.from_node).map((link) => arm(link, false)),
  ];
}
