// A product's page: its pickers, and what they choose. The choice is kept in the address, so it can be passed on.

class Explorer {
  constructor(settings) {
    Object.assign(this, { settings, turn: 0, typed: false });
    const { stations, grid, site } = settings;
    this.pickers = ["issue", "lead", "station", "lat", "lon"].filter(byId);
    offer("station", stations.map((name) => [name, name]), stations[site]);
    if (grid) {
      const axis = (values, sides) => [...values].sort((a, b) => a - b).map((value) => [value, degrees(value, sides)]);
      offer("lat", axis(grid.lat, "SN").reverse(), grid.lat[Math.floor(site / grid.lon.length)]);
      offer("lon", axis(grid.lon, "WE"), grid.lon[site % grid.lon.length]);
      setUpMap(settings);
    }
  }

  listen() {
    const { grid, leads } = this.settings;
    const choose = (values) => {
      for (const [id, value] of Object.entries(values)) byId(id).value = value;
      this.update();
    };
    for (const id of this.pickers) byId(id).addEventListener("change", () => this.update());
    byId("value").addEventListener("input", () => {
      this.typed = true;
      this.answer();
      this.remember();
    });
    byId("fan").addEventListener("click", (event) => choose({ lead: leads[this.leadAt(event)] }));
    byId("map")?.addEventListener("click", (event) => {
      const { lat, lon } = cellAt(grid, event);
      choose({ lat: grid.lat[lat], lon: grid.lon[lon] });
    });
    byId("map")?.addEventListener("keydown", (event) => {
      const moves = { ArrowUp: ["lat", -1], ArrowDown: ["lat", 1], ArrowLeft: ["lon", -1], ArrowRight: ["lon", 1] };
      if (!(event.key in moves)) return;
      event.preventDefault();
      const [id, by] = moves[event.key];
      choose({ [id]: byId(id).options[byId(id).selectedIndex + by]?.value ?? byId(id).value });
    });
    addEventListener("hashchange", () => location.hash.includes("=") && this.update(true));
    let width = innerWidth;
    addEventListener("resize", () => width !== (width = innerWidth) && this.view && this.draw());
  }

  /** The store as it is now. A page on a disk, or on a host that hides the store, has the newest issue's copy. */
  async open() {
    const { name, checksum, copy, observed } = this.settings;
    if (this.copied) return;
    try {
      if (location.protocol === "file:") throw new Error("it is too large to show from a disk, so use a web server");
      [this.forecasts, this.observations] = await Promise.all([
        Group.at(`../../forecasts/${name}.zarr`, this.forecasts),
        observed && Group.at(`../../observations/${name}.zarr`, this.observations).catch(() => null)]);
    } catch (error) {
      if (!copy || this.inits) throw error;
      await new Promise((onload, onerror) =>
        document.body.append(Object.assign(html("script", { src: copy }), { onload, onerror: () => onerror(error) })));
      const { forecasts, observations } = window.nilometerCopies;
      [this.forecasts, this.observations] = [Group.copied(forecasts), observations && Group.copied(observations)];
      [this.copied, byId("copied").hidden] = [true, false];
      return;
    }
    if (this.forecasts.metadata[".zattrs"].nilometer_store_checksum !== checksum) {
      throw new Error("its places or periods have changed since this page was made");
    }
  }

  /** Read what the pickers choose, and show it. Of overlapping calls, only the last one shows anything. */
  async update(fromAddress = false) {
    const turn = ++this.turn;
    byId("explorer").setAttribute("aria-busy", true);
    let [view, fault] = [null, ""];
    try {
      view = await this.read(fromAddress);
    } catch (error) {
      if (!this.copied) this.forecasts = this.observations = null;
      fault = `The forecast cannot be shown: ${error.message}. Try loading the page again.`;
    }
    if (turn !== this.turn) return;
    fault ||= view.unmet;
    Object.assign(byId("fault"), { textContent: fault, hidden: !fault });
    [this.view, byId("results").hidden, byId("explorer").hidden] = [view, !view, !this.inits];
    if (view) this.draw();
    if (view && !fromAddress) this.remember();
    byId("explorer").setAttribute("aria-busy", false);
  }

  async read(fromAddress) {
    await this.open();
    const { settings, forecasts, observations } = this;
    const { leads, stations, grid, step } = settings;
    const inits = (await forecasts.read("init")).map((seconds) => new Date(1000 * seconds));
    if (String(inits.map(Number)) !== String(this.inits?.map(Number))) {
      const issues = inits.map((init) => [isoDay(init), periodName(init, step)]).reverse();
      offer("issue", issues, byId("issue").value || issues[0][0]);
      offer("lead", leads.map((lead) => [lead, lead]), byId("lead").value || leads[settings.lead]);
      this.inits = inits;
    }
    const unmet = fromAddress ? this.recall() : "";
    const at = { init: inits.findIndex((init) => isoDay(init) === byId("issue").value) };
    if (stations.length) at.station = byId("station").selectedIndex;
    for (const axis of grid ? ["lat", "lon"] : []) at[axis] = grid[axis].indexOf(Number(byId(axis).value));
    const [init, lead] = [inits[at.init], byId("lead").selectedIndex];
    const [place, observed, cells] = await Promise.all([
      readPlace(settings, forecasts, at, init),
      observations && leads.length > 1 ? readObserved(settings, observations, at, init).catch(() => []) : [],
      grid && Promise.all([...CHANCES, "flag"].map((name) => forecasts.read(name, { init: at.init, lead })))]);
    return { at, lead, cells, unmet, place: { ...place, observed }, newest: at.init === inits.length - 1 };
  }

  draw() {
    const { settings, view: { at, lead, cells, place, newest } } = this;
    const { grid, stations, step } = settings;
    const target = place.targets[lead];
    place.targets.forEach(({ name, short }, n) => { byId("lead").options[n].text = settings.span > 1 ? short : name; });
    const where = grid ? `${degrees(grid.lat[at.lat], "SN")}, ${degrees(grid.lon[at.lon], "WE")}` : stations[at.station];
    byId("target").textContent = [where, target.name].filter(Boolean).join(" · ");
    byId("issued").textContent = `From the issue of ${periodName(place.init, step)}` +
      `${place.stored.revision[0] ? ", as revised" : ""}${newest ? "" : ", which is not the newest"}.`;
    byId("periods").textContent = (place.targets.length > 1 ? "All periods" : "The numbers") + (where ? ` at ${where}` : "");
    if (grid) drawMap(settings, cells, at, target.name);
    showTarget(settings, place, target);
    byId("fan-figure").hidden = place.targets.filter((each) => Number.isFinite(each.best)).length < 2;
    if (!byId("fan-figure").hidden) this.leadAt = drawFan(settings, place, lead);
    if (!this.typed) {
      const suggested = [target.inner?.[1], target.best].find(Number.isFinite);
      byId("value").value = suggested === undefined ? "" : target.number(suggested).replaceAll(",", "");
    }
    this.answer();
    const file = [settings.name, isoDay(place.init), where].filter(Boolean).join("_").replace(/[^\p{L}\p{N}._-]+/gu, "");
    byId("save").download = `${file}.csv`;
    byId("save").href = `data:text/csv,${encodeURIComponent(placeCsv(settings, place))}`;
  }

  answer() {
    const { settings, view: { place, lead } } = this;
    const typed = byId("value").value.trim();
    // Rounded as the quantiles were, or a value typed as 0.1 would fall beside a point mass at 0.1.
    const asked = place.single ? Math.fround(typedNumber(typed)) : typedNumber(typed);
    if (!byId("readout").hidden) {
      showChance(settings, place.targets[lead], asked, typed);
      drawCurve(settings, place.targets[lead], asked);
    }
    showTable(settings, place, lead, asked, typed);
  }

  remember() {
    const ids = [...this.pickers, ...(this.typed ? ["value"] : [])];
    history.replaceState(null, "", `#${new URLSearchParams(ids.map((id) => [id, byId(id).value]))}`);
  }

  /** Set the pickers from the address. Returns a sentence if it asks for something that is not there. */
  recall() {
    const asked = new URLSearchParams(location.hash.slice(1));
    if (asked.has("value")) [byId("value").value, this.typed] = [asked.get("value"), true];
    const unmet = this.pickers.filter((id) => asked.has(id)).filter((id) => {
      const option = [...byId(id).options].find(({ value }) => value === asked.get(id));
      if (option) option.selected = true;
      return !option;
    });
    return unmet.length ? `The ${unmet.join(" and ")} in this link cannot be found here, so another is shown.` : "";
  }
}

function offer(id, options, chosen) {
  const list = new DocumentFragment();
  for (const [value, text] of options) list.append(new Option(text, value, false, String(value) === String(chosen)));
  byId(id)?.replaceChildren(list);
}

const explorer = new Explorer(JSON.parse(byId("settings").textContent));
if (!byId("address").textContent.includes("://")) {
  const address = new URL(`../../${byId("address").textContent}`, location.href);
  byId("address").textContent = address.protocol === "file:" ? decodeURIComponent(address.pathname) : address.href;
}
explorer.listen();
explorer.update(true);
