// What Tickwise's charts have in common, in Plotly's terms.

import { element } from "./dom.js";

const cssColour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
export const colour = (index) => cssColour(typeof index === "number" ? `series-${index % 6}` : index);

function faded(hex, opacity) {
  const parts = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  return `rgba(${parts},${opacity})`;
}

// Plotly reads some tags in names.
const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

export function line(x, y, name, index, more = {}) {
  const mode = x.length < 30 ? "lines+markers" : "lines";
  return { x, y, name: escaped(name), mode, line: { color: colour(index), width: 1.4 }, marker: { size: 5 }, ...more };
}

export function band(x, low, high, name, index, opacity = 0.22) {
  const edge = { x, mode: "lines", line: { width: 0, color: colour(index) }, name };
  return [
    { ...edge, y: low, showlegend: false },
    { ...edge, y: high, fill: "tonexty", fillcolor: faded(colour(index), opacity) },
  ];
}

export function share(x, y, name, index) {
  const mode = x.length < 3 ? "lines+markers" : "lines";
  const look = { line: { width: 0, color: colour(index) }, fillcolor: faded(colour(index), 0.7) };
  return { x, y, name: escaped(name), mode, stackgroup: "all", ...look };
}

// Times, unless some are missing or one gap would squeeze the rest into a corner.
export function axisOf(points) {
  const times = points.map((point) => Date.parse(point.time));
  const gaps = times.slice(1).map((time, index) => time - times[index]);
  const timed = gaps.length > 4 && gaps.every((gap) => gap < (times.at(-1) - times[0]) / 2);
  return {
    of: (point) => (timed ? point.time?.replace("Z", "") : point.seq),
    layout: timed ? { type: "date" } : { type: "linear", tickprefix: "tick ", tickformat: ",d", nticks: 5, ...wholeSteps(points) },
  };
}

const wholeSteps = (points) => (points.length < 6 ? { dtick: 1 } : {});

// Plotly's own legend covers the chart when the window narrows.
function showLegend(legend, traces) {
  legend.replaceChildren(...traces.filter((trace) => trace.showlegend !== false).map((trace) => {
    const swatch = element("i", { class: trace.fillcolor || trace.type === "bar" ? "area" : "" });
    swatch.style.background = trace.fillcolor ?? trace.line?.color ?? trace.marker.color;
    return element("span", {}, swatch, trace.name.replaceAll("&lt;", "<").replaceAll("&amp;", "&"));
  }));
}

export function plot(target, traces, { x = {}, y = {}, revision, ...more }) {
  const axis = { gridcolor: colour("line"), linecolor: colour("line"), zeroline: false, ticks: "outside", ticklen: 4, tickcolor: colour("line") };
  // On a touch screen a drag must scroll the page.
  const touch = matchMedia("(pointer: coarse)").matches;
  const layout = {
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: colour("quiet"), family: "system-ui, sans-serif", size: 12 },
    hoverlabel: { bgcolor: colour("card"), font: { color: colour("text") } },
    margin: { l: 62, r: 16, t: 8, b: 40 },
    showlegend: false,
    hovermode: "x unified",
    dragmode: touch ? false : "zoom",
    uirevision: revision,
    xaxis: { ...axis, ...x },
    yaxis: { ...axis, exponentformat: "e", ...y },
    ...more,
  };
  showLegend(target.previousElementSibling, traces);
  return Plotly.react(target, traces, layout, { displayModeBar: false, responsive: true });
}
