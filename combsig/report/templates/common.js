// The result's figures, and helpers that build elements. Text always goes in as text, never as markup.
"use strict";

const byId = (id) => document.getElementById(id);
const { links, junctions, turns, shapes, style, quantities, side, greens: whoseGreens } = JSON.parse(byId("data").textContent);
const plots = JSON.parse(byId("plots").textContent);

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

function figure(table, column, row) {
  const value = table[column][row];
  return value === null ? "–" : withCommas(value, quantities[column].decimals);
}

const stageColour = (position) => style.stages[position % style.stages.length];
const saturationColour = (table, row) => style.saturation.colours[table.band[row]] ?? style.road;
const painted = (colour) => `background:${colour};color:${style.inkOn[colour]}`;
const levelChip = (level) => (level ? html("span", { class: "chip", style: painted(style.levels[level]) }, level) : "–");
const linkName = (row) => links.name[row] || `Link ${links.link_id[row]}`;
const linkEnds = (row) => `Link ${links.link_id[row]}, node ${links.from_node[row]} to ${links.to_node[row]}`;
const cycleOf = ([greens, lost]) => sum(greens) + sum(lost);
const junctionAt = new Map(junctions.node_id.map((id, row) => [id, row]));

function facts(table, row, columns) {
  const pair = (name, value, column) => html("div", {}, html("dt", {}, name), html("dd", { "data-column": column }, value));
  const known = columns.filter((column) => table[column][row] !== null);
  return html(
    "dl",
    { class: "facts" },
    known.map((column) => pair(quantities[column].heading, figure(table, column, row), column)),
    table.los[row] && pair("Level of service", levelChip(table.los[row]), "los"),
  );
}
const linkFacts = (row) => facts(links, row, ["flow", "saturation", "time_s", "delay_s", "green_s", "queue_m"]);
const junctionFacts = (row) => facts(junctions, row, ["flow", "delay_s", "hours", "saturation", "queue_m"]);
