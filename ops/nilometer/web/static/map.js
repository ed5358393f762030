// The map of the likeliest tercile, on which a cell is chosen.

const TALLEST_MAP_REM = 28;

/** Shape the map and write its key, once. */
function setUpMap({ grid, ramps, edges, categories, colours }) {
  const [west, south, east, north] = grid.extent;
  const squeeze = Math.cos((((south + north) / 2) * Math.PI) / 180);
  const aspect = Math.min(Math.max(((east - west) * squeeze) / (north - south), 0.3), 6);
  byId("map").style.aspectRatio = aspect;
  byId("map").parentElement.style.setProperty("--width", `${TALLEST_MAP_REM * aspect}rem`);
  byId("map").parentElement.classList.toggle("wide", aspect > 1.5);
  const shades = (ramp) => ramp.map((colour, n) =>
    html("span", { style: `background: ${colour}; color: ${n > 2 ? "#fff" : "inherit"}` }, edges[n]));
  byId("map-key").replaceChildren(
    ...[2, 1, 0].map((n) => html("li", {}, html("span", { class: "ramp" }, ...shades(ramps[n])), capital(categories[n]))),
    keyEntry("#fff", "No clear signal"),
    keyEntry(`repeating-linear-gradient(135deg, ${colours.hatch} 0 1px, #fff 0 4px)`, "Skill not proven"),
    keyEntry(colours.too_dry, "Usually too dry"),
    keyEntry(colours.no_forecast, "No forecast"));
}

/** A cell's centre and size, as shares of the map from its top left. */
function cellBox({ extent: [west, south, east, north], size, lat, lon }, row, column) {
  const [across, down] = [east - west, north - south];
  return [(lon[column] - west) / across, (north - lat[row]) / down, size[1] / across, size[0] / down];
}

function cellAt(grid, event) {
  const box = byId("map").getBoundingClientRect();
  const [west, south, east, north] = grid.extent;
  const nearest = (values, wanted) =>
    values.reduce((best, value, n) => (Math.abs(value - wanted) < Math.abs(values[best] - wanted) ? n : best), 0);
  return {
    lat: nearest(grid.lat, north - ((event.clientY - box.top) / box.height) * (north - south)),
    lon: nearest(grid.lon, west + ((event.clientX - box.left) / box.width) * (east - west)),
  };
}

function drawMap(settings, [below, normal, above, flag], at, period) {
  const { grid, flags, colours, categories } = settings;
  const canvas = byId("cells");
  const box = canvas.getBoundingClientRect();
  [canvas.width, canvas.height] = [2 * box.width || 600, 2 * box.height || 600];
  const pen = canvas.getContext("2d");
  const hatch = hatching(pen, colours.hatch);
  pen.fillStyle = colours.no_forecast;
  pen.fillRect(0, 0, canvas.width, canvas.height);

  const kinds = [...categories.map((name) => `${name} is favoured`), "no clear signal", "skill not proven", "too dry"];
  const areas = kinds.map(() => 0);
  grid.lat.forEach((lat, row) => grid.lon.forEach((_, column) => {
    const cell = row * grid.lon.length + column;
    const chances = [below[cell], normal[cell], above[cell]];
    const dry = flag[cell] & flags.too_dry;
    if (!dry && (chances.some(Number.isNaN) || flag[cell] & flags.constant)) return;
    const likeliest = favoured(settings, chances);
    const kind = dry ? 5 : flag[cell] & flags.no_skill ? 4 : likeliest < 0 ? 3 : likeliest;
    const shade = () => settings.edges.findLastIndex((edge) => points(chances[kind]) >= edge);
    pen.fillStyle = kind < 3 ? settings.ramps[kind][shade()] : ["#fff", hatch, colours.too_dry][kind - 3];
    areas[kind] += Math.cos((lat * Math.PI) / 180);
    const [x, y, width, height] = cellBox(grid, row, column);
    const [left, right] = [x - width / 2, x + width / 2].map((share) => Math.round(share * canvas.width));
    const [top, bottom] = [y - height / 2, y + height / 2].map((share) => Math.round(share * canvas.height));
    pen.fillRect(left, top, right - left, bottom - top);
  }));

  const [left, top, width, height] = cellBox(grid, at.lat, at.lon).map((share) => `${100 * share}%`);
  Object.assign(byId("marker").style, { left, top, width, height });
  const whole = areas.reduce((a, b) => a + b);
  const shares = kinds.map((name, n) => [name, areas[n] / whole]).filter(([, share]) => share).sort((a, b) => b[1] - a[1]);
  byId("map-text").textContent = whole
    ? `${period}, by area: ${shares.map(([name, share]) => `${name}, ${share < 1 ? percent(share) : "all"}`).join("; ")}.`
    : `${period}: no cell has a forecast.`;
}

function hatching(pen, colour) {
  const tile = html("canvas", { width: 12, height: 12 }).getContext("2d");
  Object.assign(tile, { fillStyle: "#fff", strokeStyle: colour, lineWidth: 1.5 });
  tile.fillRect(0, 0, 12, 12);
  tile.stroke(new Path2D("M-6,6L6,-6M0,12L12,0M6,18L18,6"));
  return pen.createPattern(tile.canvas, "repeat");
}
