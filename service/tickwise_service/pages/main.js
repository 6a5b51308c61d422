// Puts the dashboard together, and keeps it up to date.

import { byId, setText } from "./dom.js";
import { StreamList } from "./list.js";
import { Link, Refusal, pathOf, request, sleep } from "./service.js";
import { StreamView } from "./stream.js";
import { Upload } from "./upload.js";

const link = new Link();
const [list, view, upload] = [new StreamList(refresh), new StreamView(link), new Upload(link)];

function showConnection(text, lost) {
  setText(byId("connection"), text);
  byId("connection").classList.toggle("lost", lost);
}

function askForKey(problem) {
  sessionStorage.removeItem("key");
  [byId("page").hidden, byId("key-form").hidden] = [true, false];
  setText(byId("key-problem"), problem);
  showConnection("", false);
  byId("key").focus();
}

function chosenName() {
  try {
    return decodeURIComponent(location.hash.slice(1)) || null;
  } catch {
    return null;
  }
}

async function infoOf(name) {
  const listed = list.streams.find((info) => info.stream === name);
  if (listed || (byId("next").hidden && byId("previous").hidden)) return listed ?? null;
  return request(pathOf(name)).catch((error) => (error.code === "unknown_stream" ? null : Promise.reject(error)));
}

async function refresh() {
  if (!link.access) return;
  const name = view.name;
  try {
    await Promise.all([list.load(name), upload.loadModels()]);
    byId("welcome").hidden = view.name !== null;
    setText(byId("welcome-title"), list.streams.length ? "Choose a stream, or add one" : "There are no streams yet");
    const info = name === null ? null : await infoOf(name);
    if (name !== null && name === view.name) await view.update(info);
    if (link.access) showConnection("Connected", false);
  } catch (error) {
    if (!(error instanceof Refusal || error instanceof TypeError)) throw error;
    if (error.code !== "unknown_stream") showConnection(`No updates: ${error.message}. Trying again…`, true);
  }
}

link.addEventListener("open", () => {
  [byId("page").hidden, byId("key-form").hidden] = [false, true];
  refresh();
});
link.addEventListener("lost", () => showConnection("Connection lost. Trying again…", true));
link.addEventListener("refused", () => askForKey(sessionStorage.getItem("key") ? "The service does not know that key." : ""));

byId("key-form").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("key", byId("key").value.trim());
  byId("key").value = "";
  link.connect();
};
window.onhashchange = () => {
  view.choose(chosenName());
  byId("stream-name").focus();
  refresh();
};

setText(byId("own-url"), new URL(".", location.href).href.slice(0, -1));
view.choose(chosenName());
link.connect();
for (;;) {
  await sleep(1000);
  if (!document.hidden) await refresh();
}
