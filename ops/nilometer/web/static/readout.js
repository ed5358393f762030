// One issue at one place: reading its numbers, and setting them out in words and a table.

const NOTES = {
  no_skill: "Skill is not proven here: trials on past years were too few, or not clearly better than the usual range.",
  fallback_used: "A simpler method stood in for the usual one.",
  too_dry: "It is usually too dry here to compare with normal.",
  too_little_data: "There were too few data here.",
  constant: "The record here does not vary.",
  observations_late: "The newest observations had not come.",
  models_missing: "Some models were missing.",
  not_converged: "The method’s fit did not settle.",
  beyond_training_range: "The inputs lie beyond any that the method was fitted on.",
};
const CHANCES = ["prob_below", "prob_normal", "prob_above"];
const BY_LEAD = ["forecast_mean", "forecast_std", ...CHANCES, "tercile_lower", "tercile_upper", "flag"];
const OTHERS = ["forecast_quantile", "prob_exceedance", "prob_exceedance_within", "warning", "warning_within",
  "threshold_value", "revision", "baseline_first_year", "baseline_last_year"];

function targetName({ step, span, back }, init, lead, short) {
  return periodName(addSteps(init, step, lead - back), step, span, short);
}

/** The stored central range that is nearest to holding `chance`. */
function centralRange(probabilities, chance) {
  const pairs = probabilities
    .map((tail, low) => ({ low, high: probabilities.findIndex((p) => Math.abs(p + tail - 1) < 1e-6), holds: 1 - 2 * tail }))
    .filter(({ low, high }) => high > low)
    .sort((a, b) => Math.abs(a.holds - chance) - Math.abs(b.holds - chance));
  return pairs[0] && { ...pairs[0], name: `${Number((100 * pairs[0].holds).toFixed(1))}% range` };
}

async function readPlace(settings, group, at, init) {
  const { probabilities, thresholds, flags, units, colours } = settings;
  const names = [...BY_LEAD, ...OTHERS].filter((name) => group.has(name));
  const stored = Object.fromEntries(await Promise.all(names.map(async (name) => [name, await group.read(name, at)])));
  const [outer, inner] = [0.9, 0.5].map((chance) => centralRange(probabilities, chance));
  const row = (name, n, length) => stored[name]?.slice(n * length, (n + 1) * length) ?? [];
  const targets = settings.leads.map((lead, n) => {
    const quantiles = row("forecast_quantile", n, probabilities.length);
    const judged = !(stored.flag[n] & (flags.too_dry | flags.constant));
    return {
      name: targetName(settings, init, lead),
      short: targetName(settings, init, lead, true),
      quantiles,
      best: quantiles[probabilities.indexOf(0.5)] ?? stored.forecast_mean[n],
      outer: outer && [quantiles[outer.low], quantiles[outer.high]],
      inner: inner && [quantiles[inner.low], quantiles[inner.high]],
      normal: [stored.tercile_lower[n], stored.tercile_upper[n]],
      chances: CHANCES.map((name) => (judged ? stored[name][n] : NaN)),
      passing: row("prob_exceedance", n, thresholds.length),
      warned: row("warning", n, thresholds.length),
      notes: Object.keys(NOTES).filter((name) => stored.flag[n] & flags[name]),
    };
  });
  const widths = targets.map((each, n) => (outer ? each.outer[1] - each.outer[0] : 3 * stored.forecast_std[n]));
  const places = placesFor(widths.slice(settings.projection ? -1 : 0));
  const withUnits = (text) => (units ? `${text}\u00a0${units}` : text);
  for (const [n, target] of targets.entries()) {
    // A flood's range warrants fewer digits than the others; a far narrower one needs more, or its ends look alike.
    const alone = widths[n] > 0 ? placesFor([widths[n]]) : places;
    const own = Math.max(settings.quantity === "discharge" ? Math.min(places, alone) : places, alone - 1);
    Object.assign(target, { number: (value) => number(value, own), amount: (value) => withUnits(number(value, own)) });
  }
  const levels = thresholds
    .map((label, index) => ({ index, label, value: stored.threshold_value?.[index] ?? label }))
    .filter(({ value }) => Number.isFinite(value))
    .sort((a, b) => a.value - b.value)
    .map((level, rank) => {
      const given = Number(level.value.toPrecision(7)).toLocaleString("en-US", { maximumFractionDigits: 12 });
      const coarse = settings.quantity === "discharge" ? Math.min(places, placesFor([level.value / 10])) : places;
      const amount = withUnits(given.replace(/\D/g, "").length < 6 ? given.replace("-", "−") : number(level.value, coarse));
      const name = stored.threshold_value ? `${level.label} (${amount})` : amount;
      return { ...level, name, colour: colours.thresholds[Math.min(rank, colours.thresholds.length - 1)] };
    });
  return {
    init, stored, targets, levels,
    passing: row("prob_exceedance_within", targets.length - 1, thresholds.length),
    warned: row("warning_within", targets.length - 1, thresholds.length),
    ranges: { outer, inner: inner?.low === outer?.low ? undefined : inner },
    single: group.layout("forecast_quantile").type === "f4",
  };
}

/** Pairs of a lead and what was observed for it, from a while before the issue to its last period. */
async function readObserved({ step, leads, stations, grid }, group, at, init) {
  const site = { ...at };
  if (stations.length) site.station = (await group.read("station")).indexOf(stations[at.station]);
  const sizes = group.layout("observed").shape.slice(1);
  if (site.station < 0 || (grid && String(sizes) !== String([grid.lat.length, grid.lon.length]))) return [];
  const [times, values] = await Promise.all([group.read("time"), group.read("observed", site)]);
  const byTime = new Map(times.map((seconds, n) => [1000 * seconds, values[n]]));
  const before = Math.min(Math.max(Math.round(1.5 * leads.length), step === "day" ? 7 : 12), 150);
  const pairs = Array.from({ length: before + leads.at(-1) + 1 }, (_, n) => n - before)
    .map((lead) => [lead, byTime.get(addSteps(init, step, lead).getTime()) ?? NaN]);
  const first = pairs.findIndex(([, value]) => Number.isFinite(value));
  return first < 0 ? [] : pairs.slice(first);
}

function chanceBar(name, aside, chance, colour) {
  const bar = html("span", { style: `width: ${100 * chance}%; background: ${colour}` });
  return html("li", {},
    html("span", {}, name, html("span", { class: "faint" }, aside && `: ${aside}`)),
    html("strong", {}, percent(chance)),
    html("span", { class: "track" }, bar));
}

function showTarget(settings, place, target) {
  const known = Number.isFinite(target.best);
  const notes = known ? target.notes.map((name) => NOTES[name]) : ["There is no forecast for this place and period."];
  byId("notes").replaceChildren(...notes.map((note) => html("p", {}, note)));
  [byId("notes").hidden, byId("readout").hidden] = [!notes.length, !known];

  const fact = (name, values) => html("div", {}, html("dt", {}, name),
    html("dd", {}, values.map(target.number).join(" to "), html("small", {}, settings.units && `\u00a0${settings.units}`)));
  byId("estimate").replaceChildren(
    fact("Best estimate", [target.best]), target.outer ? fact(place.ranges.outer.name, target.outer) : "");

  const judged = target.chances.every(Number.isFinite);
  const [low, high] = target.normal;
  const edges = [`under ${target.amount(low)}`, `${target.number(low)} to ${target.amount(high)}`, `over ${target.amount(high)}`];
  const years = `${place.stored.baseline_first_year}–${place.stored.baseline_last_year}`;
  byId("baseline").hidden = !judged;
  byId("baseline").replaceChildren(`Against ${years}`, html("span", {}, ", when each chance was 33%"));
  byId("terciles").replaceChildren(...(judged ? [2, 1, 0] : []).map((n) =>
    chanceBar(capital(settings.categories[n]), edges[n], target.chances[n], settings.ramps[n][3])));
  byId("thresholds").replaceChildren(...place.levels.map(({ index, name, colour }) =>
    chanceBar(`Above ${name}`, target.warned[index] === 1 ? "warning advised" : "", target.passing[index], colour)));
}

function showChance(settings, target, asked, typed) {
  const limits = chanceAbove(settings, target.quantiles, asked);
  const words = limits[0] === limits[1] ? likelihood(settings, limits[0]) : "beyond the range that is published";
  const mend = typed.includes(",") ? "Write it without a comma, like 1250 or 1.25." : "Type a number, like 12.5.";
  byId("chance").replaceChildren(...(Number.isNaN(asked) ? [mend] : [html("strong", {}, limited(limits)), " ", words]));
}

function showTable(settings, place, chosen, asked, typed) {
  const { targets, levels, ranges } = place;
  const advised = (chance, warned) => html("span", warned === 1 ? { class: "tag" } : {}, percent(chance));
  const range = ({ outer, number }) => (outer.every(Number.isFinite) ? outer.map(number).join(" to ") : "–");
  const judged = targets.some((target) => target.chances.every(Number.isFinite));
  const columns = [
    { name: "Best estimate", kind: "strong", cell: (target) => target.number(target.best) },
    ranges.outer && { name: ranges.outer.name, kind: levels.length > 1 ? "optional" : "", cell: range },
    ...(judged ? settings.categories : []).map((name, n) =>
      ({ name: capital(name), kind: "optional", cell: (target) => percent(target.chances[n]) })),
    ...levels.map(({ index, label }) => ({
      name: `Above ${label}`,
      cell: (target) => advised(target.passing[index], target.warned[index]),
      whole: advised(place.passing[index], place.warned[index]),
    })),
    !Number.isNaN(asked) &&
      { name: `More than ${typed}`, cell: (target) => limited(chanceAbove(settings, target.quantiles, asked)) },
  ].filter(Boolean);
  const row = (attributes, heading, content) => html("tr", attributes, html("th", { scope: "row" }, heading),
    ...columns.map((column) => html("td", { class: column.kind ?? "" }, content(column))));
  const unproven = (target) => target.notes.includes("no_skill") && Number.isFinite(target.best);
  const rows = targets.map((target, n) =>
    row({ class: n === chosen ? "chosen" : "" }, target.short + (unproven(target) ? " *" : ""), ({ cell }) => cell(target)));
  const overall = place.passing.some(Number.isFinite) && targets.length > 1;
  byId("numbers").replaceChildren(
    html("thead", {}, html("tr", {}, ...[{ name: "Period" }, ...columns].map(({ name, kind = "" }) =>
      html("th", { scope: "col", class: kind }, name)))),
    html("tbody", {}, ...rows),
    html("tfoot", {}, overall ? row({}, "Any of these", ({ whole = "" }) => whole) : ""));
  byId("table-text").textContent = [
    settings.units ? `Values are in ${settings.units}; percentages are chances.` : "Percentages are chances.",
    [place, ...targets].some(({ warned }) => warned.includes(1)) && "Where one is shaded amber, a warning is advised.",
    targets.some(unproven) && "* Skill is not proven.",
  ].filter(Boolean).join(" ");
}

/** The place's stored numbers, under the headings of `latest.csv`. No cell holds a name. */
function placeCsv({ leads, step, probabilities }, place) {
  const cell = (value) => (Number.isFinite(value) ? Number(value.toPrecision(7)) : "");
  const rows = leads.map((lead, n) => [isoDay(place.init), lead, isoDay(addSteps(place.init, step, lead)),
    ...[...BY_LEAD.map((name) => place.stored[name][n]), ...place.targets[n].quantiles].map(cell)]);
  const headings = ["init", "lead", "valid_time", ...BY_LEAD, ...probabilities.map((p) => `quantile_${p}`)];
  return [headings, ...rows].map((row) => `${row.join(",")}\n`).join("");
}
