// A dropped file becomes a stream: its first rows seed it, and the rest are sent at a pace that can be watched.

import { byId, count, setText, showNotes } from "./dom.js";
import { Refusal, pathOf, request, sleep } from "./service.js";

const LARGEST_FILE = 32 * 2 ** 20;
const LONGEST_HISTORY = 1000;
const BATCHES = 100;
const MOST_AHEAD_OF_A_REFIT = 200;

// Every request here is safe to repeat.
async function patiently(path, options, stopped) {
  for (;;) {
    try {
      return await request(path, options);
    } catch (error) {
      if (stopped.aborted || (error instanceof Refusal && !error.passing)) throw error;
      await sleep(1000);
    }
  }
}

function readQuery() {
  const query = new URLSearchParams([...new FormData(byId("upload"))].filter(([, value]) => value));
  if (byId("date-order").value) query.set(byId("date-order").value, true);
  return query;
}

// The list is asked, since the browser logs a 404 as an error.
async function freeName(file) {
  const stem = [...file.name.replace(/(\.\w{1,7}){1,2}$/, "").replace(/[\p{C}\p{Z}]/gu, " ")].slice(0, 100).join("").replace(/^\.*$/, "file");
  const before = encodeURIComponent([...stem].slice(0, -1).join(""));
  const taken = new Set((await request(`v1/streams?limit=1000${before && `&after=${before}`}`)).streams.map((info) => info.stream));
  for (let copy = 1; ; copy++) {
    const name = copy === 1 ? stem : `${stem} (${copy})`;
    if (!taken.has(name)) return name;
  }
}

async function seed(name, history, stopped) {
  const spec = { model: byId("model").value || "auto", input: readQuery().get("input"), warmup: history.length, history };
  let info = await patiently(pathOf(name), { method: "PUT", body: spec }, stopped);
  location.hash = encodeURIComponent(name);
  setText(byId("upload-status"), `Fitting the first ${count(history.length)} ticks. A model's first use takes a minute more.`);
  while (info.status === "seeding" && !stopped.aborted) {
    await sleep(300);
    info = await patiently(pathOf(name), {}, stopped);
  }
  if (info.status === "failed") throw new Error(info.reason);
}

// Otherwise years of ticks would pass during one refit, and the charts would show a model that had drifted.
async function untilRefitted(name, stopped) {
  while (!stopped.aborted && (await patiently(pathOf(name), {}, stopped)).fit.running) {
    setText(byId("upload-status"), "Waiting for a refit…");
    await sleep(300);
  }
}

async function send(name, ticks, start, stopped) {
  const size = Math.min(Math.ceil((ticks.length - start) / BATCHES), 500);
  let [sent, checked] = [start, start];
  while (sent < ticks.length && !stopped.aborted) {
    setText(byId("upload-status"), "Sending the rest…");
    const body = ticks.slice(sent, sent + size).map((tick, index) => ({ id: `row-${sent + index}`, ...tick }));
    await Promise.all([patiently(pathOf(name, "/ticks?reply=last"), { method: "POST", body }, stopped), sleep(100)]);
    sent += body.length;
    if (sent - checked >= MOST_AHEAD_OF_A_REFIT && sent < ticks.length) {
      await untilRefitted(name, stopped);
      checked = sent;
    }
    Object.assign(byId("upload-progress"), { hidden: false, value: sent / ticks.length });
  }
  setText(byId("upload-status"), `Sent ${count(sent)} of ${count(ticks.length)} ticks.`);
}

async function run(file, stopped) {
  if (file.size > LARGEST_FILE) throw new Error("it is over 32 MiB. Compress it, or send it with tickwise feed.");
  setText(byId("upload-status"), `Reading ${file.name}…`);
  const { ticks, notes } = await request(`v1/read?${readQuery()}`, { method: "POST", body: file });
  showNotes(byId("upload-notes"), notes);
  if (ticks.length < 20) throw new Error(`it has ${ticks.length} ticks, and a model needs at least 20.`);
  const [name, start] = [await freeName(file), Math.min(LONGEST_HISTORY, ticks.length >> 1)];
  await seed(name, ticks.slice(0, start), stopped);
  await send(name, ticks, start, stopped);
}

export class Upload {
  #link;
  #file = null;
  #running = null;

  constructor(link) {
    this.#link = link;
    byId("file").onchange = ({ target }) => this.#take(target.files[0]);
    byId("stop").onclick = () => this.#running?.abort();
    byId("upload").onsubmit = (event) => {
      event.preventDefault();
      this.#take(this.#file);
    };
    for (const type of ["dragover", "dragleave", "drop"]) {
      document.addEventListener(type, (event) => {
        if (!event.dataTransfer.types.includes("Files")) return;
        event.preventDefault();
        document.body.classList.toggle("dropping", type === "dragover");
        if (type === "drop") this.#take(event.dataTransfer.files[0]);
      });
    }
  }

  async loadModels() {
    if (byId("model").options.length) return;
    const { models } = await request("v1/models");
    byId("model").replaceChildren(...models.map(({ name }) => new Option(name, name, false, name === "auto")));
  }

  async #take(file) {
    if (!file) return;
    if (this.#running) return setText(byId("upload-problem"), "Another file is still running. Stop it first.");
    [this.#file, this.#running] = [file, new AbortController()];
    this.#show("");
    showNotes(byId("upload-notes"), {});
    let problem = "";
    try {
      if (this.#link.access === "read") throw new Error("this key may only read. Adding a stream needs a write key.");
      await run(file, this.#running.signal);
    } catch (error) {
      problem = `${file.name}: ${error.message.replace(/^body: /, "")}`;
      setText(byId("upload-status"), "");
      byId("upload-options").open ||= error instanceof Refusal;
    }
    this.#running = null;
    this.#show(problem);
  }

  #show(problem) {
    setText(byId("upload-problem"), problem);
    byId("stop").hidden = !this.#running;
    byId("again").hidden = Boolean(this.#running);
    byId("upload-progress").hidden = true;
    byId("file").value = "";
  }
}
