// A scene is what the map shows at one view. It is laid out in pixels, y upwards, and then handed to Bokeh.

function unpackLines() {
  let [x, y, next] = [0, 0, 0];
  return shapes.counts.map((count) => Array.from({ length: count }, () => onMap([(x += shapes.moves[next++]), (y += shapes.moves[next++])])));
}
const onMap = ([x, y]) => [shapes.corner[0] + x * shapes.step, shapes.corner[1] + y * shapes.step];
const distance = (a, b) => Math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2);
const between = (a, b, share) => [a[0] + (b[0] - a[0]) * share, a[1] + (b[1] - a[1]) * share];

function heading(from, to) {
  const length = from && to && distance(from, to);
  return length ? [(to[0] - from[0]) / length, (to[1] - from[1]) / length] : [0, 0];
}

function boundsOf(points) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const [x, y] of points) {
    box[0] = Math.min(box[0], x);
    box[1] = Math.min(box[1], y);
    box[2] = Math.max(box[2], x);
    box[3] = Math.max(box[3], y);
  }
  return box;
}

function lengthOf(line) {
  let length = 0;
  for (let n = 1; n < line.length; n++) length += distance(line[n - 1], line[n]);
  return length;
}

// The first `length` of a line.
function headOf(line, length) {
  for (let n = 1; n < line.length; n++) {
    const step = distance(line[n - 1], line[n]);
    if (step >= length) return [...line.slice(0, n), between(line[n - 1], line[n], length / step || 0)];
    length -= step;
  }
  return line;
}

// A line moved to the right of its direction. The floor keeps a hairpin's mitre from shooting off.
function shifted(line, shift) {
  return line.map(([x, y], n) => {
    const [a, b] = [heading(line[n - 1], line[n]), heading(line[n], line[n + 1])];
    const reach = shift / Math.max(1 + a[0] * b[0] + a[1] * b[1], 0.6);
    return [x + (a[1] + b[1]) * reach, y - (a[0] + b[0]) * reach];
  });
}

function distanceToLine(point, line) {
  let nearest = Infinity;
  for (let n = 1; n < line.length; n++) {
    const [a, b] = [line[n - 1], line[n]];
    const share = ((point[0] - a[0]) * (b[0] - a[0]) + (point[1] - a[1]) * (b[1] - a[1])) / distance(a, b) ** 2;
    nearest = Math.min(nearest, distance(point, between(a, b, clamp(share || 0, 0, 1))));
  }
  return nearest;
}

// For each link, the one that it comes from and the one that it goes on into: the straightest and busiest.
function neighboursOf(lines) {
  const leaving = new Map();
  links.from_node.forEach((node, row) => leaving.get(node)?.push(row) ?? leaving.set(node, [row]));
  const [behind, ahead, bestBehind, bestAhead] = [-1, -1, 0, 0].map((value) => lines.map(() => value));
  lines.forEach((line, row) => {
    for (const next of leaving.get(links.to_node[row]) ?? []) {
      if (!line.length || !lines[next].length || links.road[row] !== links.road[next]) continue;
      const [a, b] = [heading(line.at(-2), line.at(-1)), heading(lines[next][0], lines[next][1])];
      const straightness = a[0] * b[0] + a[1] * b[1];
      const merit = straightness > 0.4 ? straightness ** 4 * (1 + Math.min(links.rank[row], links.rank[next])) : 0;
      if (merit > bestAhead[row]) [bestAhead[row], ahead[row]] = [merit, next];
      if (merit > bestBehind[next]) [bestBehind[next], behind[next]] = [merit, row];
    }
  });
  return { behind, ahead };
}

if (shapes) {
  const [everyLine, everyPoint] = [unpackLines(), shapes.points.map((point) => point && onMap(point))];
  for (const each of Object.values(states)) {
    const [lines, points] = [each.places.link.map((row) => everyLine[row]), each.places.junction.map((row) => everyPoint[row])];
    each.network = { lines, points, boxes: lines.map(boundsOf), ...inState(each, () => neighboursOf(lines)) };
  }
  network = mainState.network;
}
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `11px ${getComputedStyle(document.body).fontFamily}`;

class Scene {
  // `view` has the map's lower left corner, its size in pixels, and `unit`, the map units in a pixel.
  constructor(view, connectors) {
    this.view = view;
    this.strokes = new Map();
    this.marks = { dots: [], wedges: [], names: [], figures: [] };
    this.keys = [];
    this.symbols = [];
    this.taken = [];
    this.broad = [];
    this.stacked = new Map();
    this.linkTargets = new Map();
    this.junctionTargets = new Map();
    this.links = this.linksInView(connectors);
    this.junctions = new Map();
    network.points.forEach((point, row) => {
      if (point && this.holds(this.toPixels(point), -20)) this.junctions.set(row, this.toPixels(point));
    });
  }

  toPixels([x, y]) {
    return [(x - this.view.x) / this.view.unit, (y - this.view.y) / this.view.unit];
  }

  holds([x, y], margin) {
    return x > margin && y > margin && x < this.view.width - margin && y < this.view.height - margin;
  }

  // Links a little outside the view are drawn too, so that a drag does not uncover an empty edge.
  linksInView(connectors) {
    const { x, y, width, height, unit } = this.view;
    const [west, south, east, north] = [x - 250 * unit, y - 250 * unit, x + (width + 250) * unit, y + (height + 250) * unit];
    const found = new Map();
    network.boxes.forEach((box, row) => {
      if (box[0] > east || box[2] < west || box[1] > north || box[3] < south || !(connectors || links.road[row])) return;
      const line = [];
      network.lines[row].forEach((vertex, n, all) => {
        const point = this.toPixels(vertex);
        if (n === 0 || n === all.length - 1 || distance(point, line.at(-1)) > 2) line.push(point);
      });
      found.set(row, line);
    });
    return found;
  }

  // Lines of one colour and width become one path, which is what keeps a whole city quick to draw.
  stroke(line, colour, width, order) {
    width = Math.round(width * 4) / 4;
    const key = `${colour} ${width} ${order < 0}`;
    if (!this.strokes.has(key)) this.strokes.set(key, { xs: [], ys: [], colour, width, order });
    const { xs, ys } = this.strokes.get(key);
    for (const [x, y] of line) {
      xs.push(this.view.x + x * this.view.unit);
      ys.push(this.view.y + y * this.view.unit);
    }
    xs.push(NaN);
    ys.push(NaN);
  }

  // Each end has a tiny lip towards the neighbouring link, which closes the bend between their bands.
  band(row, colour, width, order = width) {
    const own = this.links.get(row);
    const [before, after] = [this.links.get(network.behind[row]), this.links.get(network.ahead[row])];
    const guides = [before?.at(-2), ...own, after?.[1]];
    // Parallel links that share a line lie side by side.
    const course = `${links.from_node[row]} ${links.to_node[row]} ${network.boxes[row]}`;
    const inside = this.stacked.get(course) ?? 0;
    this.stacked.set(course, inside + width + 0.7);
    const moved = shifted(guides.filter(Boolean), side * (inside + width / 2 + Math.min(0.7, width / 6)));
    const line = moved.slice(before ? 1 : 0, after ? -1 : undefined);
    const lip = ([x, y], [dx, dy]) => [x + 0.4 * dx, y + 0.4 * dy];
    const lips = [lip(line[0], heading(own[0], guides[0])), lip(line.at(-1), heading(own.at(-1), guides.at(-1)))];
    this.stroke([lips[0], ...line, lips[1]], colour, width, order);
    this.linkTargets.set(row, { line, width });
    if (width >= 4) this.broad.push({ line, width });
    if (width >= 7 && lengthOf(line) >= 60) this.chevron(line, width, style.inkOn[colour] === style.ink ? style.muted : "#fff");
  }

  chevron(line, width, colour) {
    this.hasChevrons = true;
    const [from, [x, y]] = headOf(line, 0.62 * lengthOf(line)).slice(-2);
    const [dx, dy] = heading(from, [x, y]).map((part) => part * Math.min(0.24 * width, 4));
    this.stroke([[x - dx - dy, y - dy + dx], [x, y], [x - dx + dy, y - dy - dx]], colour, 1, Number.MAX_VALUE);
  }

  mark(source, [x, y], properties) {
    this.marks[source].push({ x: this.view.x + x * this.view.unit, y: this.view.y + y * this.view.unit, ...properties });
  }

  dot(row, radius, colour, edge = "#fff") {
    this.mark("dots", this.junctions.get(row), { size: 2 * radius, colour, edge: radius > 2 ? edge : colour });
    this.junctionTargets.set(row, radius);
  }

  // Take the room of some circles if all of it is free.
  claim(centres, radius) {
    const free = centres.every((centre) => this.taken.every(([other, reach]) => distance(centre, other) > radius + reach));
    if (free) this.taken.push(...centres.map((centre) => [centre, radius]));
    return free;
  }

  // Write beside a link, some share of the way along it, if there is room.
  label(row, text, colour, share) {
    const { line, width } = this.linkTargets.get(row);
    const [half, middle] = [ruler.measureText(text).width / 2, lengthOf(line) * share];
    const [a, b] = [Math.max(middle - half, 0), middle + half].map((length) => headOf(line, length).at(-1));
    const [[dx, dy], [x, y], shift] = [heading(a, b), between(a, b, 0.5), side * (width / 2 + 9)];
    const centre = [x + dy * shift, y - dx * shift];
    const count = Math.ceil(half / 5);
    const spots = Array.from({ length: count + 1 }, (_, n) => half * ((2 * n) / count - 1));
    const centres = spots.map((reach) => [centre[0] + dx * reach, centre[1] + dy * reach]);
    const covers = (band) => centres.some((spot) => distanceToLine(spot, band.line) < band.width / 2 + 4);
    if (this.broad.length < 600 && this.broad.some(covers)) return false;
    if (!(dx || dy) || !centres.every((spot) => this.holds(spot, 12)) || !this.claim(centres, 8)) return false;
    this.mark("names", centre, { text, angle: ((Math.atan2(dy, dx) + 2 * Math.PI + 1.4) % Math.PI) - 1.4, colour });
    return true;
  }

  // What is under a pixel. A junction wins where the pointer is on its symbol.
  pick(point, slack) {
    let [best, found] = [slack, null];
    for (const [row, radius] of this.junctionTargets) {
      const off = distance(point, this.junctions.get(row)) - radius;
      if (off <= best) [best, found] = [off, { junction: row }];
    }
    if (found && best < slack / 2) return found;
    for (const [row, { line, width }] of this.linkTargets) {
      const off = distanceToLine(point, line) - width / 2;
      if (off < best) [best, found] = [off, { link: row }];
    }
    return found;
  }

  sendTo(bokehDocument) {
    const tables = { lines: [...this.strokes.values()].sort((a, b) => a.order - b.order), ...this.marks };
    for (const [name, rows] of Object.entries(tables)) {
      const source = bokehDocument.get_model_by_name(name);
      source.data = Object.fromEntries(source.columns().map((column) => [column, rows.map((row) => row[column])]));
    }
  }
}
