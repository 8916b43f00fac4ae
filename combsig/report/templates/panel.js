// The side panel, the ways of choosing what it shows, and the page's start.

const MOST_CHOICES = 8;
let networkMap = null;

function choices(targets) {
  const parts = ({ link, junction }) =>
    link === undefined
      ? [junctions.name[junction], [`${figure(junctions, "delay_s", junction)} s `, levelChip(junctions.los[junction])]]
      : [linkName(link), `${links.from_node[link]} → ${links.to_node[link]}, ${figure(links, "flow", link)} veh/h`];
  const item = (target) => {
    const [name, note] = parts(target);
    const button = html("button", { onclick: () => select(target, true) }, html("bdi", { class: "place" }, name), html("span", {}, note));
    return html("li", {}, button);
  };
  return html("ul", { class: "choices" }, targets.map(item));
}

// The rows that pass a test, by falling rank.
function best(ranks, test) {
  const rows = [...ranks.keys()].filter(test);
  return rows.sort((a, b) => ranks[b] - ranks[a]).slice(0, MOST_CHOICES);
}

function homePanel() {
  const worst = best(junctions.size, (row) => junctions.size[row] > 0).map((junction) => ({ junction }));
  const busiest = () => best(links.flow, (row) => links.road[row]).map((link) => ({ link }));
  return [
    shapes && html("p", { class: "caption" }, "Point at a street for its figures. Click a junction for its turning flows and timings."),
    html("h4", {}, worst.length ? "Where most time is lost" : "The busiest links"),
    choices(worst.length ? worst : busiest()),
  ];
}

function searchPanel(text) {
  const found = (table, ids) => {
    const exact = best(table.flow, (row) => ids[row].toLowerCase() === text);
    return [...new Set([...exact, ...best(table.flow, (row) => table.name[row].toLowerCase().includes(text))])];
  };
  const groups = [
    ["Junctions", found(junctions, junctions.node_id).map((junction) => ({ junction }))],
    ["Links", found(links, links.link_id).map((link) => ({ link }))],
  ].filter(([, targets]) => targets.length);
  if (!groups.length) return [html("p", { class: "caption" }, "Nothing has that name or id.")];
  return groups.map(([title, targets]) => [html("h4", {}, title), choices(targets)]);
}

function linkPanel(row) {
  const junction = junctionAt.get(links.to_node[row]);
  return [
    html("h3", { dir: "auto" }, linkName(row)),
    html("p", { class: "caption" }, linkEnds(row)),
    linkFacts(row),
    junction !== undefined && [html("h4", {}, "Leads to"), choices([{ junction }])],
  ];
}

function showPanel(parts) {
  byId("panel").replaceChildren(...parts.flat(Infinity).filter(Boolean));
  byId("panel").scrollTop = 0;
}

function select(target, goThere) {
  const back = html("button", { class: "back", onclick: () => select(null, false) }, "‹ Back");
  byId("find").value = "";
  showPanel(!target ? homePanel() : [back, "link" in target ? linkPanel(target.link) : junctionPanel(target.junction)]);
  networkMap?.select(target, goThere);
}

async function start() {
  showPanel(homePanel());
  byId("find").addEventListener("input", ({ target }) => {
    const text = target.value.trim().toLowerCase();
    showPanel(text ? searchPanel(text) : homePanel());
  });
  document.addEventListener("click", (event) => {
    const place = event.target.closest("tr[data-junction], tr[data-link]")?.dataset;
    const target = place && ("link" in place ? { link: Number(place.link) } : { junction: junctionAt.get(place.junction) });
    if ((target?.link ?? target?.junction) === undefined) return;
    select(target, true);
    byId("explorer").scrollIntoView();
  });
  if (plots.map) {
    const views = await Bokeh.embed.embed_item(plots.map, "map");
    networkMap = new NetworkMap(views.roots[0].model, (target) => select(target, false));
  }
  await Bokeh.embed.embed_item(plots.chart, "chart");
  document.body.dataset.ready = true;
}

start();
