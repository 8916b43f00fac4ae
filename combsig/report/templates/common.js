// The page's figures, and helpers that build elements. Text always goes in as text, never as markup.
"use strict";

const byId = (id) => document.getElementById(id);
const { states, scheme, shapes, style, quantities, side, inFull } = JSON.parse(byId("data").textContent);
const plots = JSON.parse(byId("plots").textContent);

// A state is one set of tables: a run or an unsolved model has one, and a comparison has before, after and change.
// The main one lists every link and junction. Its rows are the places that `shapes` draws and that a reader chooses.
const mainState = Object.values(states).at(-1);
const sides = scheme ? { Before: states.before, After: states.after } : {};
for (const each of Object.values(states)) {
  each.places ??= { link: [...each.links.link_id.keys()], junction: [...each.junctions.node_id.keys()] };
  const rowsOf = (values) => new Map(values.map((value, row) => [value, row]));
  each.rows = { link: rowsOf(each.places.link), junction: rowsOf(each.places.junction) };
  // What matters most is labelled and listed first: by its traffic, or in an unsolved model by its capacity.
  for (const table of [each.links, each.junctions]) table.rank ??= table.flow;
  each.junctionAt = rowsOf(each.junctions.node_id);
}
let state = mainState;
let { links, junctions, turns, junctionAt, network } = state;

// Everything that draws reads the tables above. For the length of `work`, they are those of another state.
function inState(other, work) {
  const earlier = state;
  ({ links, junctions, turns, junctionAt, network } = state = other);
  try {
    return work();
  } finally {
    ({ links, junctions, turns, junctionAt, network } = state = earlier);
  }
}

// A target is { link: row } or { junction: row }. This gives the main state's target for one of the present state.
const placeOf = (target) => target && Object.fromEntries(Object.entries(target).map(([kind, row]) => [kind, state.places[kind][row]]));

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "onclick") node.addEventListener("click", value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}
const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const largest = (values) => values.reduce((most, value) => Math.max(most, value), 0);
const withCommas = (value, decimals = 0) =>
  value.toLocaleString("en-GB", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
const roundNumber = (value) => value.toLocaleString("en-GB", { maximumSignificantDigits: 6 });

function roundDown(value) {
  const power = 10 ** Math.floor(Math.log10(value) + 1e-9);
  return power * [5, 2, 1].find((step) => step * power <= value * (1 + 1e-8));
}

const amount = (value, column) => ((value ?? null) === null ? "–" : withCommas(value, quantities[column].decimals));
const figure = (table, column, row) => amount(table[column][row], column);
const signed = (value, column) => (value ? `${value > 0 ? "+" : "−"}${amount(Math.abs(value), column)}` : amount(value === null ? null : 0, column));

const stageColour = (position) => style.stages[position % style.stages.length];
const saturationColour = (table, row) => style.saturation.colours[table.band[row]] ?? style.road;
const painted = (colour) => `background:${colour};color:${style.inkOn[colour]}`;
const levelChip = (level) => (level ? html("span", { class: "chip", style: painted(style.levels[level]) }, level) : "–");
const linkName = (row) => links.name[row] || `Link ${links.link_id[row]}`;
const linkEnds = (row) => `Link ${links.link_id[row]}, node ${links.from_node[row]} to ${links.to_node[row]}`;
const cycleOf = ([greens, lost]) => sum(greens) + sum(lost);
const caption = (...parts) => html("p", { class: "caption" }, parts);

function linkBuild(row) {
  const [lanes, capacity] = [links.lanes[row], links.capacity[row]];
  const width = lanes === null ? "lanes not given" : `${roundNumber(lanes)} lane${lanes === 1 ? "" : "s"}`;
  return capacity === null ? width : `${width}, road capacity ${withCommas(capacity)} veh/h`;
}

function facts(table, row, columns) {
  const pair = (name, value, column) => html("div", {}, html("dt", {}, name), html("dd", { "data-column": column }, value));
  const known = columns.filter((column) => (table[column]?.[row] ?? null) !== null);
  return html(
    "dl",
    { class: "facts" },
    known.map((column) => pair(quantities[column].heading, figure(table, column, row), column)),
    table.los?.[row] && pair("Level of service", levelChip(table.los[row]), "los"),
  );
}
const FACTS = {
  link: ["flow", "saturation", "time_s", "delay_s", "green_s", "queue_m", "length_m"],
  junction: ["flow", "delay_s", "hours", "saturation", "queue_m"],
};
