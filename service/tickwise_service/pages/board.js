// One stream's figures, charts and tables. The dashboard and the report each show one of these.

import { calibrationTable, plotPits } from "./calibration.js";
import { element, number, percent, range, table } from "./dom.js";
import { axisOf, plot } from "./plots.js";
import { intervalsOf, parameterTraces, seriesCharts } from "./series.js";

export class Board {
  #figures = element("dl", { class: "figures" });
  #warnings = element("ul", { class: "warnings" });
  #grid = element("div", { class: "panels" });
  #tables = element("div", { class: "panels" });
  #choice = element("select", { "aria-label": "Parameter to chart" });
  #panels = new Map();
  #shown = null;

  constructor(target) {
    target.replaceChildren(this.#figures, this.#warnings, this.#grid, this.#tables);
    const redraw = () => this.#shown && this.draw(this.#shown);
    this.#choice.addEventListener("change", redraw);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
  }

  clear() {
    for (const { body } of this.#panels.values()) Plotly.purge(body);
    for (const part of [this.#figures, this.#warnings, this.#grid, this.#tables, this.#choice]) part.replaceChildren();
    this.#panels.clear();
    this.#shown = null;
  }

  draw(shown) {
    const { points, input, smoothed = [], diagnostics } = (this.#shown = shown);
    const last = points.at(-1);
    const axis = axisOf(points);
    const view = { points, last, smoothed, axis, x: points.map(axis.of) };
    this.#showLatest(last, input);
    for (const chart of seriesCharts(last).filter((each) => each.applies(last, smoothed))) {
      const body = this.#panel(chart.title, "plot", { wide: chart.wide });
      plot(body, chart.traces(view), { x: axis.layout, y: chart.y?.(input), revision: axis.layout.type });
    }
    this.#showParameters(view);
    if (diagnostics?.observations) {
      plotPits(this.#panel("Calibration: where each tick fell in its forecast", "plot"), diagnostics);
      this.#panel("Calibration: tests", "whole").replaceChildren(calibrationTable(diagnostics));
    }
  }

  #panel(title, kind, { wide, control } = {}) {
    if (!this.#panels.has(title)) {
      // A table may scroll sideways, and the keyboard can do that only if it takes the focus.
      const role = kind === "plot" ? { role: "img" } : { role: "region", tabindex: 0 };
      const body = element("div", { class: kind, "aria-label": title, ...role });
      const parts = [element("h3", {}, title), ...(control ? [control] : []), element("p", { class: "legend quiet" }), body];
      (kind === "plot" ? this.#grid : this.#tables).append(element("section", { class: wide ? "card wide" : "card" }, ...parts));
      this.#panels.set(title, { body });
    }
    return this.#panels.get(title).body;
  }

  #showLatest(last, input) {
    const size = (value) => (input === "price" && value != null ? `${number(100 * value, 3)}%` : number(value, 3));
    const intervals = intervalsOf(last.forecast);
    const next = intervals[1] ?? intervals[0];
    const figures = [
      [last.forecast.price ? "Price" : "Return", number(last.price ?? last.return, 8)],
      next && [`Next tick, ${next.name} band`, range(next.quantiles[next.low], next.quantiles[next.high])],
      last.state.volatility && ["Volatility", size(last.state.volatility.mean)],
      ["1% value at risk", size(last.forecast.value_at_risk["0.01"])],
      last.state.regimes?.length > 1 && ["Most turbulent regime", percent(last.state.regimes.at(-1))],
    ];
    this.#figures.replaceChildren(...figures.filter(Boolean).map(([name, text]) =>
      element("div", { class: "card" }, element("dt", {}, name), element("dd", {}, text))));
    // A posterior that an earlier version stored has no flags.
    const { warnings, flags = [] } = last.health;
    this.#warnings.replaceChildren(...warnings.map((text, place) =>
      element("li", {}, ...(flags[place] ? [element("code", {}, flags[place]), " "] : []), text)));
  }

  #showParameters({ points, x, last, axis }) {
    const learnt = (name) => last.parameters[name].sd > 0;
    const names = Object.keys(last.parameters).sort((a, b) => learnt(b) - learnt(a));
    for (const name of names.filter((each) => ![...this.#choice.options].some((option) => option.value === each))) {
      this.#choice.append(new Option(name, name));
    }
    if (!names.length) return;
    const body = this.#panel("A parameter over time", "plot", { control: this.#choice });
    plot(body, parameterTraces(points, x, this.#choice.value), { x: axis.layout, revision: this.#choice.value + axis.layout.type });
    const rows = Object.entries(last.parameters).map(([name, each]) => [name, ...[each.mean, each.q05, each.q95].map((value) => number(value, 3))]);
    this.#panel("Parameters at the last tick", "whole").replaceChildren(table(["name", "mean", "5%", "95%"], rows));
  }
}
