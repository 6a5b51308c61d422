// The chosen stream: its subscription, and the posteriors that its charts show.

import { Board } from "./board.js";
import { byId, setText } from "./dom.js";
import { describeStatus } from "./list.js";
import { pathOf, request } from "./service.js";

const MOST_POINTS = 2000;

export class StreamView {
  name = null;
  #board = new Board(byId("charts"));
  #link;
  #info = null;
  #points = [];
  #cursor = 0;
  #diagnostics = null;
  #subscribed = false;
  #timer = 0;
  #pause = 100;
  #backlogEnd = 0;
  #heardAt = 0;

  constructor(link) {
    this.#link = link;
    link.addEventListener("message", ({ detail }) => this.#hear(detail));
    link.addEventListener("open", () => (this.#subscribed = false));
  }

  choose(name) {
    if (this.#subscribed) this.#link.send({ op: "unsubscribe", streams: [this.name] });
    this.name = name;
    this.#forget();
    byId("stream").hidden = name === null;
    setText(byId("stream-name"), name ?? "");
    setText(byId("stream-status"), "");
    document.title = name === null ? "Tickwise" : `${name} · Tickwise`;
  }

  #forget() {
    [this.#info, this.#points, this.#cursor, this.#diagnostics, this.#subscribed] = [null, [], 0, null, false];
    this.#board.clear();
    byId("stream-progress").hidden = byId("stream-hint").hidden = true;
  }

  // `info` is null if there is no such stream.
  async update(info) {
    if (info?.generation !== this.#info?.generation) this.#forget();
    if (!info) return setText(byId("stream-status"), "There is no stream of this name. It may have been deleted.");
    this.#info = info;
    this.#showStatus();
    if (!this.#subscribed && this.#link.access) {
      this.#cursor = Math.max(this.#cursor, info.seq - MOST_POINTS);
      this.#link.send({ op: "subscribe", streams: [this.name], after: { [this.name]: this.#cursor } });
      [this.#subscribed, this.#backlogEnd] = [true, info.seq];
    }
    if (info.status === "live" && this.#diagnostics?.seq !== info.seq) await this.#loadDiagnostics(info);
  }

  async #loadDiagnostics(info) {
    const found = await request(pathOf(info.stream, "/diagnostics"));
    if (info === this.#info && "observations" in found) {
      this.#diagnostics = found;
      this.#drawSoon();
    }
  }

  #showStatus() {
    const info = this.#info;
    const time = info.time ? ` · last tick at ${info.time.replace("T", " ").replace("Z", " UTC")}` : "";
    setText(byId("stream-status"), `${info.spec.model} · ${describeStatus(info)}${info.reason ? `: ${info.reason}` : time}`);
    Object.assign(byId("stream-progress"), { hidden: info.status !== "seeding", value: info.fit.progress });
    const idle = info.status === "warming" || (info.status === "live" && info.seq <= info.history_length);
    const key = sessionStorage.getItem("key") ? ` -H "Authorization: Bearer $KEY"` : "";
    const tick = JSON.stringify({ price: this.#points.at(-1)?.price ?? (info.spec.input === "price" ? 100 : 0) });
    byId("stream-hint").hidden = !idle;
    setText(byId("stream-hint"), `# The charts move as ticks arrive. Send one:
curl '${new URL(pathOf(info.stream, "/ticks"), location.href)}'${key} -d '${tick}'`);
  }

  #hear({ type, data, code }) {
    if (type === "error" && code) this.#subscribed = false;
    if (type !== "posterior" || data.generation !== this.#info?.generation || data.seq <= this.#cursor) return;
    const follows = data.seq === this.#cursor + 1;
    [this.#cursor, this.#heardAt] = [data.seq, performance.now()];
    if (data.stepped === false && this.#points.length) return;
    data.expected = follows ? this.#points.at(-1)?.forecast : undefined;
    if (this.#points.push(data) > MOST_POINTS) this.#points.shift();
    this.#drawSoon();
  }

  // However fast ticks come, drawing takes at most a quarter of the page's time.
  #drawSoon() {
    this.#timer ||= setTimeout(() => requestAnimationFrame(() => {
      const started = performance.now();
      this.#timer = 0;
      if (!this.#points.length) return;
      // Part of a backlog would pass for the present.
      if (this.#cursor < this.#backlogEnd && started - this.#heardAt < 1000) return this.#drawSoon();
      this.#board.draw({ points: this.#points, input: this.#info.spec.input, diagnostics: this.#diagnostics });
      this.#pause = Math.max(100, 3 * (performance.now() - started));
    }), this.#pause);
  }
}
