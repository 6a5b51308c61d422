// The page's two ways to the service: requests, and one websocket that reconnects.

// The service sends a heartbeat every 10 seconds.
const SILENCE = 15_000;

export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

// The extra escapes make it safe between quotes in a shell too.
export const pathOf = (stream, route = "") =>
  `v1/streams/${encodeURIComponent(stream).replaceAll("'", "%27")}${route}`;

export class Refusal extends Error {
  constructor({ code, detail, status }) {
    super(detail);
    this.code = code;
    this.passing = [429, 502, 503, 504].includes(status);
  }
}

export async function request(path, { method = "GET", body } = {}) {
  const key = sessionStorage.getItem("key");
  const sent = body instanceof Blob ? body : JSON.stringify(body);
  const response = await fetch(path, { method, body: sent, headers: key ? { Authorization: `Bearer ${key}` } : {} });
  if (response.ok) return response.json();
  throw new Refusal(await response.json().catch(() => ({ status: response.status, detail: `status ${response.status}` })));
}

// It sends the events "open", "lost", "refused" (of the key) and "message".
export class Link extends EventTarget {
  access = null;
  #socket = null;
  #timer = 0;
  #failures = 0;

  connect() {
    this.#drop();
    const socket = (this.#socket = new WebSocket(new URL("v1/ws", location.href.replace(/^http/, "ws"))));
    socket.onopen = () => socket.send(JSON.stringify({ op: "auth", key: sessionStorage.getItem("key") ?? "" }));
    socket.onmessage = ({ data }) => this.#hear(JSON.parse(data));
    socket.onclose = () => this.#retry();
    this.#watch();
  }

  send(message) {
    if (this.access) this.#socket.send(JSON.stringify(message));
  }

  #watch() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#retry(), SILENCE);
  }

  #hear(message) {
    this.#watch();
    if (message.type === "authenticated") {
      [this.access, this.#failures] = [message.access, 0];
      this.dispatchEvent(new Event("open"));
    } else if (message.code === "unauthorized") {
      this.#drop();
      this.dispatchEvent(new Event("refused"));
    } else {
      this.dispatchEvent(new CustomEvent("message", { detail: message }));
    }
  }

  #drop() {
    clearTimeout(this.#timer);
    if (this.#socket) Object.assign(this.#socket, { onopen: null, onmessage: null, onclose: null }).close();
    [this.#socket, this.access] = [null, null];
  }

  #retry() {
    this.#drop();
    this.#timer = setTimeout(() => this.connect(), Math.min(250 * 2 ** this.#failures++, 3000));
    this.dispatchEvent(new Event("lost"));
  }
}
