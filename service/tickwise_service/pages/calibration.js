// How well the forecasts have held, from a stream's diagnostics.

import { count, number, percent, table } from "./dom.js";
import { colour, plot } from "./plots.js";

export function plotPits(target, { pit_histogram: counts, observations }) {
  const x = counts.map((_, index) => (index + 0.5) / counts.length);
  const even = observations / counts.length;
  const traces = [
    { type: "bar", x, y: counts, name: "ticks", marker: { color: colour(0) } },
    { mode: "lines", x: [0, 1], y: [even, even], name: "if calibrated", line: { color: colour("text"), dash: "dash", width: 1.4 } },
  ];
  return plot(target, traces, { x: { range: [0, 1], tickformat: ".0%" }, y: { rangemode: "nonnegative" }, bargap: 0.08 });
}

const chance = (verdict) => (verdict.p_value == null ? "–" : verdict.p_value < 0.001 ? "< 0.001" : verdict.p_value.toFixed(3));

export function calibrationTable(found) {
  const breaches = (name, byLevel) => Object.entries(byLevel).flatMap(([level, each]) => [
    [`Beyond the ${percent(level, 0)} ${name}`, percent(each.rate), chance(each.kupiec)],
    ["… and not in clusters", "", chance(each.christoffersen)],
  ]);
  return table([`${count(found.observations)} forecasts`, "found", "p-value"], [
    ...Object.entries(found.coverage).map(([level, share]) => [`Within the ${percent(level, 0)} interval`, percent(share), ""]),
    ...breaches("value at risk", found.value_at_risk),
    ...breaches("value at risk, short", found.short_value_at_risk),
    ["The histogram is flat", "", chance(found.pit_uniformity)],
    ["Residuals are uncorrelated", "", chance(found.autocorrelation.residuals.ljung_box)],
    ["Their squares are too", "", chance(found.autocorrelation.squares.ljung_box)],
    ["Mean log predictive density", number(found.evidence.mean_log_predictive), ""],
  ]);
}
