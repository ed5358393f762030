// The two charts of a place: the chance of more than each value, and the fan of all periods.

const INK = "var(--ink)";

function drawCurve(settings, target, asked) {
  const [chart, height] = [byId("curve"), 170];
  const width = cleared(chart, height);
  const [low, high] = [target.quantiles[0], target.quantiles.at(-1)];
  const x = scaleOf([low, high], [44, width - 14], width < 330 ? 3 : 4);
  const y = scaleOf([0, 1], [height - 24, 10]);
  for (const chance of [0, 0.5, 1]) {
    chart.append(
      linePath([[44, y(chance)], [width - 14, y(chance)]], { class: "grid" }),
      svg("text", { x: 36, y: y(chance) + 4, "text-anchor": "end" }, `${100 * chance}%`));
  }
  for (const tick of x.ticks) {
    chart.append(svg("text", { x: x(tick), y: height - 6, "text-anchor": "middle" }, x.label(tick)));
  }
  const values = [...Array(101).keys()].map((n) => low + ((high - low) * n) / 100);
  const curve = values.map((value) => [x(value), y(chanceAbove(settings, target.quantiles, value)[1])]);
  chart.append(linePath(curve, { stroke: settings.colours.blue, "stroke-width": 2.5 }));
  const [least, most] = chanceAbove(settings, target.quantiles, asked);
  if (least === most) {
    const [cx, cy] = [x(asked), y(least)];
    chart.append(
      linePath([[44, cy], [cx, cy], [cx, y(0)]], { stroke: INK, "stroke-dasharray": "2 4" }),
      svg("circle", { cx, cy, r: 4.5, fill: INK }));
  }
  const [first, last] = [settings.probabilities[0], settings.probabilities.at(-1)].map((p) => percent(1 - p));
  byId("curve-text").textContent = `The chance of more than each value: from ${first} at ${target.amount(low)} to ` +
    `${last} at ${target.amount(high)}. Beyond those, only a limit is given.`;
}

/** Returns a function from a click to the position of the nearest period. */
function drawFan(settings, place, chosen) {
  const { colours, leads } = settings;
  const { targets, observed } = place;
  const chart = byId("fan");
  const height = innerWidth < 640 ? 240 : 310;
  const width = cleared(chart, height);

  const drawn = targets.flatMap((target) => [...(target.outer ?? []), target.best, ...target.normal]);
  const values = [...drawn, ...observed.map(([, value]) => value)].filter(Number.isFinite);
  let [low, high] = [Math.min(...values), Math.max(...values)];
  // A threshold far from the forecast would squash it.
  const near = place.levels.filter(({ value }) => value > 2 * low - high && value < 2 * high - low);
  [low, high] = [Math.min(low, ...near.map((each) => each.value)), Math.max(high, ...near.map((each) => each.value))];
  const margin = 0.06 * (high - low);
  const y = scaleOf([low >= 0 ? Math.max(low - margin, 0) : low - margin, high + margin], [height - 26, 28]);
  const left = 12 + 7 * Math.max(...y.ticks.map((tick) => y.label(tick).length));
  const first = Math.min(leads[0], ...observed.map(([lead]) => lead));
  const x = scaleOf([first - 0.3, leads.at(-1) + 0.3], [left, width - 6]);

  chart.append(svg("text", { x: 0, y: 12 }, settings.units));
  for (const tick of y.ticks) {
    chart.append(
      linePath([[left, y(tick)], [width, y(tick)]], { class: "grid" }),
      svg("text", { x: left - 7, y: y(tick) + 4, "text-anchor": "end" }, y.label(tick)));
  }
  for (const [lead, text] of timeTicks(settings, place.init, first, x(1) - x(0))) {
    if (x(lead) + 3.5 * text.length > width || x(lead) < 3.5 * text.length) continue;
    chart.append(
      linePath([[x(lead), height - 26], [x(lead), height - 21]], { stroke: "var(--muted)" }),
      svg("text", { x: x(lead), y: height - 6, "text-anchor": "middle" }, text));
  }

  const along = (pick) => targets.map((target, n) => [x(leads[n]), ...pick(target).map(y)]);
  const key = [keyEntry(colours.blue, "Best estimate", 3)];
  for (const [band, colour] of [["outer", colours.outer_band], ["inner", colours.inner_band]]) {
    if (!place.ranges[band]) continue;
    chart.append(bandPath(along((target) => target[band]), colour));
    key.push(keyEntry(colour, place.ranges[band].name));
  }
  if (targets.some((target) => target.normal.every(Number.isFinite))) {
    const stroke = "#8a7a52";
    for (const edge of [0, 1]) {
      chart.append(linePath(along((target) => [target.normal[edge]]), { stroke, "stroke-dasharray": "5 4" }));
    }
    key.push(keyEntry(`repeating-linear-gradient(90deg, ${stroke} 0 5px, #fff 0 9px)`, "Edges of near normal", 2));
  }
  for (const { name, value, colour } of near) {
    chart.append(linePath([[left, y(value)], [width, y(value)]], { stroke: colour, "stroke-width": 1.5 }));
    key.push(keyEntry(colour, name, 2));
  }
  chart.append(linePath(along((target) => [target.best]), { stroke: colours.blue, "stroke-width": 2.5 }));
  if (observed.length) {
    const [before, since] = [true, false].map((earlier) =>
      observed.filter(([lead]) => lead < leads[0] === earlier).map(([lead, value]) => [x(lead), y(value)]));
    const dots = stretches(since).flat().map(([cx, cy]) => svg("circle", { cx, cy, r: 3, fill: INK }));
    chart.append(linePath(before, { stroke: INK, "stroke-width": 1.75 }), ...dots);
    if (dots.length) key.unshift(keyEntry(`radial-gradient(circle, ${INK} 3px, #fff 3.5px)`, "What then happened", 8));
    key.unshift(keyEntry(INK, "Observed", 2));
  }
  if (Number.isFinite(targets[chosen].best)) {
    const [cx, cy] = [x(leads[chosen]), y(targets[chosen].best)];
    chart.append(svg("circle", { cx, cy, r: 5, fill: "#fff", stroke: colours.blue, "stroke-width": 2.5 }));
  }
  byId("fan-key").replaceChildren(...key);

  const known = targets.filter((target) => Number.isFinite(target.best));
  const ranked = known.sort((a, b) => a.best - b.best);
  const [least, most] = [ranked[0], ranked.at(-1)].map((target) => `${target.name} (${target.amount(target.best)})`);
  const unseen = place.levels.filter((level) => !near.includes(level)).map((level) => level.name);
  byId("fan-text").textContent = `The best estimate is lowest for ${least} and highest for ${most}.` +
    " The ring marks the chosen period." +
    (settings.span > 1 ? ` Each period is drawn at its ${settings.back ? "last" : "first"} ${settings.step}.` : "") +
    (unseen.length ? ` Off the scale: ${unseen.join("; ")}.` : "");
  return (event) => {
    const apart = leads.map((lead) => Math.abs(lead - x.invert(event.clientX - chart.getBoundingClientRect().left)));
    return apart.indexOf(Math.min(...apart));
  };
}

/** Leads and their labels, at round dates and far enough apart to be read. */
function timeTicks({ step, leads }, init, first, pixels) {
  const strides = { day: [1, 2, 7, 14, 28, 91, 364], month: [1, 2, 3, 6, 12, 24, 60, 120], year: [1, 2, 5, 10, 20, 50, 100] };
  const stride = strides[step].find((each) => each * pixels > (step === "month" ? 70 : 56)) ?? leads.at(-1) - first;
  const start = { day: 0, month: 12 * init.getUTCFullYear() + init.getUTCMonth(), year: init.getUTCFullYear() }[step];
  return Array.from({ length: leads.at(-1) - first + 1 }, (_, n) => first + n)
    .filter((lead) => (start + lead) % stride === 0)
    .map((lead) => [lead, periodName(addSteps(init, step, lead), step, 1, true)]);
}
