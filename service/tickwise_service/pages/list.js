// The list of streams. Its rows are updated in place, so that the keyboard's focus stays where it is.

import { byId, count, element, percent, setText } from "./dom.js";
import { request } from "./service.js";

const PAGE = 100;

export function describeStatus({ status, seq, fit, ticks_needed: needed }) {
  if (status === "warming") return `warming, needs ${count(needed)} more`;
  const place = fit.place ? ` at place ${count(fit.place)}` : "";
  if (status === "seeding") return fit.queued ? `seeding, queued${place}` : `seeding ${percent(fit.progress, 0)}`;
  return status === "live" ? `live, tick ${count(seq)}${fit.running ? ", refitting" : ""}` : status;
}

export class StreamList {
  streams = [];
  #starts = [];
  #next = null;
  #rows = new Map();

  constructor(refresh) {
    byId("next").onclick = () => this.#next !== null && refresh(this.#starts.push(this.#next), (this.#next = null));
    byId("previous").onclick = () => refresh(this.#starts.pop());
  }

  async load(chosen) {
    const after = this.#starts.length ? `&after=${encodeURIComponent(this.#starts.at(-1))}` : "";
    ({ streams: this.streams, next: this.#next } = await request(`v1/streams?limit=${PAGE}${after}`));
    byId("next").hidden = this.#next === null;
    byId("previous").hidden = !this.#starts.length;
    byId("no-streams").hidden = this.streams.length > 0;
    const present = new Set(this.streams.map((info) => info.stream));
    for (const [name, row] of this.#rows) if (!present.has(name) && this.#rows.delete(name)) row.remove();
    this.streams.forEach((info, index) => this.#show(info, index, chosen));
  }

  #show(info, index, chosen) {
    if (!this.#rows.has(info.stream)) {
      const parts = [element("b", {}, info.stream), element("small"), element("progress", { "aria-label": "Seeding" })];
      const row = element("li", {}, element("a", { href: `#${encodeURIComponent(info.stream)}` }, ...parts));
      byId("streams").insertBefore(row, byId("streams").children[index] ?? null);
      this.#rows.set(info.stream, row);
    }
    const link = this.#rows.get(info.stream).firstChild;
    const [, status, progress] = link.children;
    link.setAttribute("aria-current", info.stream === chosen);
    setText(status, `${info.spec.model} · ${describeStatus(info)}`);
    status.className = info.status;
    Object.assign(progress, { hidden: info.status !== "seeding", value: info.fit.progress });
  }
}
