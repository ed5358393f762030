// Chances, numbers and dates in words: the same rules as in `nilometer.wording`.

const MONTHS = "January February March April May June July August September October November December".split(" ");
const DAY_MS = 86400000;

const capital = (text) => text[0].toUpperCase() + text.slice(1);

/** Whole percentages, where 100 stands for all above 99% and 0 for all below 1%. */
function points(chance) {
  const rounded = Math.round(chance * 1e6) / 1e6;
  return rounded > 0.99 ? 100 : rounded < 0.01 ? 0 : Math.floor(100 * rounded + 0.5 + 1e-9);
}

function percent(chance) {
  return Number.isNaN(chance) ? "–" : { 0: "<1%", 100: ">99%" }[points(chance)] ?? `${points(chance)}%`;
}

function likelihood({ scale }, chance) {
  return scale.find(([, least]) => points(chance) >= least)[0];
}

/** Which tercile is favoured, or -1. */
function favoured(settings, chances) {
  const whole = chances.map(points);
  const [first, second] = [...whole].sort((a, b) => b - a);
  return first >= settings.favoured.from && first - second >= settings.favoured.by ? whole.indexOf(first) : -1;
}

/** A chance that is known only to lie between limits. The limit is rounded outwards. */
function limited([least, most]) {
  if (least === most || Number.isNaN(least)) return percent(least);
  const tail = Math.max(Math.ceil(1000 * (least ? 1 - least : most) - 1e-6), 10) / 10;
  return least ? `≥${Number((100 - tail).toFixed(1))}%` : `≤${tail}%`;
}

/** The decimal places that give the typical one of some ranges two digits. */
function placesFor(widths) {
  const sizes = widths.filter((width) => Number.isFinite(width) && width > 0).sort((a, b) => a - b);
  if (!sizes.length) return 2;
  const median = (sizes[(sizes.length - 1) >> 1] + sizes[sizes.length >> 1]) / 2;
  return Math.min(Math.max(1 - Math.floor(Math.log10(median)), -12), 12);
}

/** `value` to `places`; but a small value among large ones keeps two digits, down to tenths. */
function number(value, places) {
  if (!Number.isFinite(value)) return "–";
  if (places <= 0 && value) places = Math.max(places, Math.min(1, 1 - Math.floor(Math.log10(Math.abs(value)))));
  const rounded = places < 0 ? Math.round(value / 10 ** -places) * 10 ** -places : Number(value.toFixed(places));
  return (rounded + 0).toLocaleString("en-US", { minimumFractionDigits: Math.max(places, 0) }).replace("-", "−");
}

/** What a reader typed, or NaN. "1,250" could be either of two numbers, so it is not one. */
function typedNumber(text) {
  const plain = text.replace(/\s/g, "").replace("−", "-");
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(plain)) return NaN;
  const pointed = plain.replace(",", ".");
  return /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?$/i.test(pointed) ? Number(pointed) : NaN;
}

function addSteps(date, step, count) {
  if (step === "day") return new Date(date.getTime() + count * DAY_MS);
  const moved = new Date(date);
  moved.setUTCMonth(moved.getUTCMonth() + count * (step === "year" ? 12 : 1));
  return moved;
}

const isoDay = (date) => date.toISOString().slice(0, 10);

function periodName(start, step, span = 1, short = false) {
  const end = addSteps(addSteps(start, step, span), "day", -1);
  if (step === "year" && start.getUTCMonth()) {
    const waterYear = `${start.getUTCFullYear()}/${String(end.getUTCFullYear()).slice(-2)}`;
    return span === 1 ? waterYear : periodName(start, "month", 12 * span, short);
  }
  const shown = { day: [0, short ? 2 : 3], month: [1, 3], year: [2, 3] }[step];
  const [first, last] = [start, end].map((date) =>
    [date.getUTCDate(), MONTHS[date.getUTCMonth()].slice(0, short ? 3 : 9), date.getUTCFullYear()].slice(...shown));
  while (first.length && first.at(-1) === last[first.length - 1]) first.pop();
  return [first, last].filter((parts) => parts.length).map((parts) => parts.join(" ")).join("–");
}

function degrees(value, [negative, positive]) {
  const turned = value > 180 ? value - 360 : value;
  return `${Number(Math.abs(turned).toFixed(3))}°${turned < 0 ? negative : turned > 0 ? positive : ""}`;
}
