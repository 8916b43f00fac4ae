// The map: its view, its controls and the pointer. Bokeh paints it and pans and zooms it.

class NetworkMap {
  constructor(plot, onPick) {
    this.plot = plot;
    this.box = byId("map");
    this.selected = null;
    this.state = mainState;
    const roads = network.lines.filter((line, row) => links.road[row] && line.length);
    this.whole = boundsOf((roads.length ? roads : network.lines).flat());
    const [west, south, east, north] = this.whole;
    this.span = Math.max(east - west, north - south) || 1;
    this.spacing = (Math.max(east - west, this.span / 5) * Math.max(north - south, this.span / 5)) / (sum(roads.map(lengthOf)) || 1);
    this.typicalLength = roads.map(lengthOf).sort((a, b) => a - b)[Math.floor(0.6 * roads.length)] || this.span;
    this.padding = roads.length <= 40 ? Math.min(70, this.box.clientWidth / 9) : 20;
    this.showWhole();
    if (scheme) this.showScheme();
    this.wireControls();
    this.wirePointer(onPick);
    this.setLayer(byId("layers").querySelector("[data-layer]").dataset.layer);
    for (const range of [plot.x_range, plot.y_range]) range.change.connect(() => this.drawSoon());
    new ResizeObserver(() => this.resize()).observe(this.box);
  }

  get view() {
    const { x_range: xs, y_range: ys } = this.plot;
    const [width, height] = this.size;
    return { x: xs.start, y: ys.start, width, height, unit: (xs.end - xs.start) / width };
  }

  get centre() {
    return [this.plot.x_range, this.plot.y_range].map((range) => (range.start + range.end) / 2);
  }

  lookAt([x, y], unit) {
    const [width, height] = (this.size = [this.box.clientWidth || 1, this.box.clientHeight || 1]);
    this.plot.x_range.setv({ start: x - (unit * width) / 2, end: x + (unit * width) / 2 });
    this.plot.y_range.setv({ start: y - (unit * height) / 2, end: y + (unit * height) / 2 });
    this.drawSoon();
  }

  unitFor([west, south, east, north], padding) {
    const room = [this.box.clientWidth, this.box.clientHeight].map((pixels) => Math.max(pixels - 2 * padding, 50));
    return Math.max((east - west) / room[0], (north - south) / room[1]);
  }

  showWhole() {
    this.lookAt(between(this.whole.slice(0, 2), this.whole.slice(2), 0.5), this.unitFor(this.whole, this.padding) || 1);
    this.wholeUnit = this.view.unit;
    this.wholeCentre = this.centre;
  }

  // The scheme with the streets round it, or everything if it is in no one place.
  showScheme() {
    const points = [...scheme.links.flatMap((row) => network.lines[row]), ...scheme.junctions.map((row) => network.points[row])].filter(Boolean);
    const box = boundsOf(points);
    const tight = 1.3 * this.unitFor(box, 40);
    const roomy = Math.min((9 * this.typicalLength) / Math.min(...this.size), 0.7 * this.wholeUnit);
    if (points.length && tight < this.wholeUnit) this.lookAt(between(box.slice(0, 2), box.slice(2), 0.5), Math.max(tight, roomy));
    else this.showWhole();
  }

  resize() {
    if (this.size[0] === this.box.clientWidth && this.size[1] === this.box.clientHeight) return;
    if (this.size[0] !== this.box.clientWidth) byId("legend").style.minHeight = "";
    const untouched = this.view.unit === this.wholeUnit && distance(this.centre, this.wholeCentre) === 0;
    if (untouched) this.showWhole();
    else this.lookAt(this.centre, this.view.unit);
  }

  select(target, goThere) {
    this.selected = target;
    const points = !target ? [] : "link" in target ? network.lines[target.link] : [network.points[target.junction]];
    if (goThere && points[0]) {
      const box = boundsOf(points);
      const unit = Math.max(Math.min(this.typicalLength / 90, this.wholeUnit), this.unitFor(box, 80));
      this.lookAt(between(box.slice(0, 2), box.slice(2), 0.5), unit);
    }
    this.draw();
  }

  setLayer(layer) {
    this.layer = layer;
    this.draw();
  }

  setState(name) {
    this.state = states[name];
    this.draw();
  }

  // The change has fewer layers than a run. The layer that was asked for comes back with the next state that has it.
  markButtons() {
    const layers = this.state === states.change ? CHANGE_LAYERS : LAYERS;
    const layer = this.layer in layers ? this.layer : "flow";
    for (const button of document.querySelectorAll("[data-layer]")) {
      button.setAttribute("aria-pressed", button.dataset.layer === layer);
      button.disabled = !(button.dataset.layer in layers);
    }
    for (const button of document.querySelectorAll("[data-state]")) button.setAttribute("aria-pressed", states[button.dataset.state] === this.state);
    return layers[layer];
  }

  drawSoon() {
    byId("marker").hidden = byId("tip").hidden = true;
    this.box.setAttribute("aria-busy", true);
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.draw(), 90);
  }

  draw() {
    clearTimeout(this.timer);
    inState(this.state, () => this.paint(this.markButtons()));
  }

  paint(drawLayer) {
    const scene = (this.scene = new Scene(this.view, byId("connectors")?.checked));
    const { unit } = this.view;
    const widest = clamp(Math.min(2.4 * Math.sqrt(this.spacing / unit + 5), 3 + this.typicalLength / unit), 4, 22);
    drawStreets(scene, [drawFlow, drawSaturation].includes(drawLayer) ? 0.75 : clamp(widest / 8, 0.75, 2));
    drawLayer(scene, widest);
    if (scheme) drawScheme(scene, widest);
    this.markSelected(scene);
    if (scene.hasChevrons) scene.symbols.push(["width:6px;height:6px;border:solid;border-width:1px 1px 0 0;rotate:45deg", "direction"]);
    scene.keys.push(["Symbols", [[`height:2px;background:${style.road}`, "street"], ...scene.symbols]]);
    if (state.note) scene.keys.push(["", [[null, state.note]]]);
    scene.sendTo(this.plot.document);
    const entry = ([css, label]) => html("span", css ? {} : { style: "white-space:normal" }, css && html("i", { style: css }), label);
    const key = ([title, entries]) => html("div", { class: "key" }, title && html("b", {}, title), entries.map(entry));
    byId("legend").replaceChildren(...scene.keys.map(key));
    // The legend never shrinks back: that would resize the map, which may change the legend again.
    byId("legend").style.minHeight = `${byId("legend").offsetHeight}px`;
    this.drawScale();
    this.box.setAttribute("aria-busy", false);
  }

  markSelected(scene) {
    const row = state.rows.junction.get(this.selected?.junction);
    const [link, point] = [scene.linkTargets.get(state.rows.link.get(this.selected?.link)), scene.junctions.get(row)];
    if (link) scene.stroke(link.line, style.ink, link.width + 5, -1);
    if (link) scene.symbols.push(["border:2px solid;border-width:2px 0", "chosen"]);
    byId("marker").hidden = !point;
    if (!point) return;
    scene.symbols.push([dotSymbol(14, "border:2px solid"), "chosen"]);
    const size = `${2 * (scene.junctionTargets.get(row) ?? 4) + 12}px`;
    Object.assign(byId("marker").style, { left: `${point[0]}px`, top: `${scene.view.height - point[1]}px`, width: size, height: size });
  }

  drawScale() {
    const perPixel = this.view.unit * (shapes.metresPerUnit ?? 1);
    const length = roundDown(140 * perPixel);
    const inMetres = length >= 1000 ? `${roundNumber(length / 1000)} km` : `${roundNumber(length)} m`;
    byId("scale").textContent = shapes.metresPerUnit ? inMetres : `${roundNumber(length)} units`;
    byId("scale").style.width = `${length / perPixel}px`;
  }

  wireControls() {
    for (const button of document.querySelectorAll("[data-layer]")) button.onclick = () => this.setLayer(button.dataset.layer);
    for (const button of document.querySelectorAll("[data-state]")) button.onclick = () => this.setState(button.dataset.state);
    byId("zoom-scheme")?.addEventListener("click", () => this.showScheme());
    byId("zoom-in").onclick = () => this.lookAt(this.centre, this.view.unit / 2);
    byId("zoom-out").onclick = () => this.lookAt(this.centre, this.view.unit * 2);
    byId("zoom-all").onclick = () => this.showWhole();
    byId("connectors")?.addEventListener("change", () => this.draw());
    byId("background")?.addEventListener("change", ({ target }) => this.showBackground(target.checked, target.dataset));
  }

  showBackground(shown, { url, credit }) {
    const tiles = this.plot.document.get_model_by_name("background");
    byId("map-credit").textContent = shown ? credit : "";
    if (shown) {
      // Bokeh says nothing when tiles fail, so fetch the world's tile to be able to tell the reader.
      const trial = new Image();
      trial.onerror = () => (byId("map-credit").textContent = "The background map could not be loaded.");
      trial.src = url.replace(/\{[zxy]\}/gi, "0");
      tiles.tile_source.url = url.replace(/\{[zxy]\}/g, (part) => part.toUpperCase());
    }
    tiles.visible = shown;
  }

  wirePointer(onPick) {
    const pixel = (event) => {
      const { left, bottom } = this.box.getBoundingClientRect();
      return [event.clientX - left, bottom - event.clientY];
    };
    let pressed = null;
    const listen = (name, handler) => this.box.addEventListener(name, handler, true);
    listen("pointerdown", (event) => (pressed = event.isPrimary ? pixel(event) : null));
    listen("pointerup", (event) => {
      const slack = event.pointerType === "mouse" ? 6 : 16;
      if (pressed && distance(pressed, pixel(event)) < 5) onPick(inState(this.state, () => placeOf(this.scene.pick(pixel(event), slack))));
    });
    listen("pointermove", (event) => {
      inState(this.state, () => this.showTip(event.buttons ? null : this.scene.pick(pixel(event), 6), pixel(event)));
    });
    listen("pointerleave", () => this.showTip(null));
  }

  showTip(target, point) {
    const tip = byId("tip");
    tip.hidden = !target;
    this.box.classList.toggle("pointing", Boolean(target));
    if (!target) return;
    const [[kind, row]] = Object.entries(target);
    const [name, note] = kind === "link" ? [linkName(row), linkEnds(row)] : [junctions.name[row], "Click for its details"];
    const figures = state === states.change ? changeFacts(kind, row) : facts(state[`${kind}s`], row, FACTS[kind]);
    tip.replaceChildren(html("b", { dir: "auto" }, name), caption(note), html("div", {}, figures));
    const [x, y, { width, height }] = [point[0], this.view.height - point[1], this.view];
    tip.style.left = `${Math.max(x + 16 + tip.offsetWidth > width ? x - 16 - tip.offsetWidth : x + 16, 4)}px`;
    tip.style.top = `${clamp(y + 12, 4, height - tip.offsetHeight - 4)}px`;
  }
}
