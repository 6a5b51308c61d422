// The charts over time. Each takes posteriors, oldest first, with `expected`: the forecast that was made for each.

import { band, line, share } from "./plots.js";

const SHARES = { range: [0, 1], tickformat: ".0%", hoverformat: ".1%" };

export function intervalsOf(forecast) {
  const quantiles = (forecast.price ?? forecast.return).quantiles;
  const levels = Object.keys(quantiles).sort((a, b) => a - b);
  const pairs = levels.slice(0, levels.length >> 1).map((low, index) => [low, levels.at(-1 - index)]);
  return pairs.map(([low, high]) => ({ low, high, name: `${+(100 * (high - low)).toFixed(2)}%`, quantiles }));
}

function summaryTraces(x, summaries, name, index) {
  const part = (key) => summaries.map((each) => each?.[key]);
  return [...band(x, part("q05"), part("q95"), "90% band", index), line(x, part("mean"), name, index)];
}

function summaryChart(title, pick, y = () => ({})) {
  return {
    title,
    applies: (last) => pick(last.state),
    y,
    traces: ({ points, x, smoothed, axis }) => {
      const hindsight = line(smoothed.map(axis.of), smoothed.map((each) => pick(each.state)?.mean), "smoothed", 1);
      const filtered = summaryTraces(x, points.map((each) => pick(each.state)), "mean", 0);
      return hindsight.y.some((value) => value != null) ? [...filtered, hindsight] : filtered;
    },
  };
}

function priceTraces({ points, x, last }) {
  const key = last.forecast.price ? "price" : "return";
  const at = (level) => points.map((each) => each.expected?.[key]?.quantiles[level]);
  const bands = intervalsOf(last.forecast).slice(0, 2).flatMap(({ low, high, name }, index) =>
    band(x, at(low), at(high), `${name} forecast`, 0, 0.18 + 0.16 * index));
  const value = last.state.value ? [line(x, points.map((each) => each.state.value?.mean), "fair value", 1)] : [];
  return [...bands, line(x, points.map((each) => each[key]), key, "text"), ...value];
}

function regimeTraces(points, x) {
  const regimes = points.at(-1).state.regimes ?? [];
  const name = (index) => (regimes.length === 2 ? ["calm", "turbulent"][index] : `regime ${index}`);
  return regimes.map((_, index) => share(x, points.map((each) => each.state.regimes?.[index]), name(index), index));
}

function jumpTraces({ points, x, last, smoothed, axis }) {
  const jumps = (each) => each.state.jump_probability;
  const traces = [line(x, points.map(jumps), "jump", 0)];
  if (last.state.outlier_probability != null) {
    traces.push(line(x, points.map((each) => each.state.outlier_probability), "bad print", 3));
  }
  const likely = smoothed.filter((each) => jumps(each) > 0.1);
  if (likely.length) traces.push(line(likely.map(axis.of), likely.map(jumps), "smoothed", 1, { mode: "markers" }));
  return traces;
}

const inReturnUnits = (input) => (input === "price" ? { tickformat: ".3~p", hoverformat: ".3p" } : {});

export function seriesCharts(last) {
  const hidden = Object.keys(last.state.hidden ?? {}).map((name) => summaryChart(name, (state) => state.hidden?.[name]));
  const charts = [
    {
      title: `${last.forecast.price ? "Price" : "Return"}, and the forecast made one tick before`,
      wide: true,
      applies: () => true,
      traces: priceTraces,
    },
    summaryChart("Volatility of one step", (state) => state.volatility, (input) => ({ rangemode: "tozero", ...inReturnUnits(input) })),
    {
      title: "Regime probabilities",
      applies: () => last.state.regimes,
      y: () => SHARES,
      traces: ({ points, x }) => regimeTraces(points, x),
    },
    {
      title: "Regime probabilities, smoothed",
      applies: (_, smoothed) => smoothed.at(-1)?.state.regimes,
      y: () => SHARES,
      traces: ({ smoothed, axis }) => regimeTraces(smoothed, smoothed.map(axis.of)),
    },
    {
      title: "Jump probability",
      applies: () => last.state.jump_probability != null,
      y: () => ({ ...SHARES, range: [-0.02, 1.04] }),
      traces: jumpTraces,
    },
    summaryChart("Trend, per second", (state) => state.trend),
    summaryChart("Steps left in this regime", (state) => state.regime_remaining),
    ...hidden,
    {
      title: "Ensemble weights",
      applies: () => last.models,
      y: () => SHARES,
      traces: ({ points, x }) => Object.keys(last.models).map((name, index) =>
        share(x, points.map((each) => each.models?.[name]?.weight), name, index)),
    },
  ];
  return charts;
}

export const parameterTraces = (points, x, name) => summaryTraces(x, points.map((each) => each.parameters[name]), "mean", 2);
