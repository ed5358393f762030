// Making elements. Text is only ever set as text, so a name can hold any markup.

const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function keyEntry(background, text, height) {
  const style = `background: ${background};` + (height ? `height: ${height}px` : "box-shadow: 0 0 0 1px var(--rule)");
  return html("li", {}, html("span", { class: "swatch", style }), text);
}

/** A straight scale from values to pixels, with its inverse and about `count` round values on it. */
function scaleOf([low, high], [start, end], count = 5) {
  if (!(high > low)) [low, high] = [low - 1, low + 1];
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const gap = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= count + 1);
  const ticks = [];
  for (let n = Math.ceil(low / gap); n * gap <= high + gap * 1e-9 && ticks.length < 20; n++) ticks.push(n * gap);
  const places = Math.max(-Math.floor(Math.log10(gap) + 1e-9), 0);
  const label = (value) =>
    (Number(value.toFixed(places)) + 0).toLocaleString("en-US", { minimumFractionDigits: places }).replace("-", "−");
  const scale = (value) => start + ((value - low) / (high - low)) * (end - start);
  return Object.assign(scale, { ticks, label, invert: (pixel) => low + ((pixel - start) / (end - start)) * (high - low) });
}

/** The unbroken stretches of a list of points, each a list of numbers. */
function stretches(list) {
  const found = [[]];
  for (const point of list) {
    if (point.every(Number.isFinite)) found.at(-1).push(point);
    else if (found.at(-1).length) found.push([]);
  }
  return found.filter((stretch) => stretch.length);
}

function linePath(list, attributes) {
  const d = stretches(list).map((stretch) => `M${stretch.join(" ")}h0`).join("");
  return svg("path", { d, fill: "none", "stroke-linejoin": "round", "stroke-linecap": "round", ...attributes });
}

/** The area between two lines, from points of x, low and high. A point that stands alone becomes a bar. */
function bandPath(list, fill) {
  const d = stretches(list).map((stretch) => {
    const wide = stretch.length > 1 ? stretch : [-5, 5].map((side) => [stretch[0][0] + side, ...stretch[0].slice(1)]);
    return `M${[...wide.map(([x, low]) => [x, low]), ...wide.map(([x, , high]) => [x, high]).reverse()].join(" ")}Z`;
  });
  return svg("path", { d: d.join(""), fill });
}

/** Empty a chart, and give it one unit for each pixel of its width, so that its text is never scaled. */
function cleared(chart, height) {
  const width = chart.getBoundingClientRect().width || 300;
  chart.replaceChildren();
  chart.setAttribute("viewBox", `0 0 ${width} ${height}`);
  return width;
}
