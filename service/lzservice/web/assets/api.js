// Requests to the service. The key lives in this tab's session storage and travels only in a header.

const byId = (id) => document.getElementById(id);
let asking = null;

export class Problem extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

function askForKey(refused) {
  asking ??= new Promise((resolve) => {
    byId("login-note").textContent = refused ? "That key was not accepted." : "A read key is enough to look.";
    byId("key").value = "";
    byId("login").onclose = () => {
      if (byId("key").validity.valid) sessionStorage.setItem("key", byId("key").value.trim());
      asking = null;
      resolve();
    };
    byId("login").showModal();
  });
  return asking;
}

byId("forget").onclick = () => {
  sessionStorage.removeItem("key");
  location.reload();
};

async function send(path, { headers = {}, ...options }) {
  for (;;) {
    const key = sessionStorage.getItem("key");
    byId("forget").hidden = !key;
    const authorization = key ? { Authorization: `Bearer ${key}` } : {};
    const response = await fetch(`v1/${path}`, { ...options, headers: { ...headers, ...authorization } });
    if (response.ok) return response;
    const problem = await response.json().catch(() => ({}));
    if (response.status !== 401) throw new Problem(response.status, problem.detail ?? `HTTP ${response.status}`);
    if (key === sessionStorage.getItem("key")) await askForKey(Boolean(key));
  }
}

export const get = async (path, signal) => (await send(path, { signal })).json();

export async function post(path, body, signal) {
  const content = body ? { headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) } : {};
  return (await send(path, { method: "POST", signal, ...content })).json();
}

export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Whether an error may pass by itself: the network, an overload or an outage. */
export const isPassing = (error) => !(error instanceof Problem) || error.status === 429 || error.status >= 500;

/** Call `step` again and again while the tab shows, until it returns true or `signal` ends it. */
export async function repeat(step, pause, signal) {
  while (!signal?.aborted) {
    try {
      if (!document.hidden && (await step())) return;
    } catch (error) {
      if (!isPassing(error)) throw error;
    }
    await sleep(pause);
  }
}

/** Yield [name, data] for each server-sent event from sample `from` on. EventSource cannot send a key. */
export async function* events(path, from, signal) {
  const headers = {};
  while (!signal.aborted) {
    try {
      const query = headers["Last-Event-ID"] ? "" : `?from=${from}`;
      const response = await send(`${path}/events${query}`, { headers, signal });
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      yield ["live"];
      let text = "";
      for (let chunk; !(chunk = await reader.read()).done; ) {
        const blocks = (text + chunk.value).split("\n\n");
        text = blocks.pop();
        for (const block of blocks) {
          const fields = Object.fromEntries(block.split("\n").map((line) => line.split(/: ?(.*)/s, 2)));
          if (fields.id) headers["Last-Event-ID"] = fields.id;
          if (fields.event || fields.data) yield [fields.event ?? "sample", JSON.parse(fields.data || "null")];
        }
      }
    } catch (error) {
      if (!isPassing(error)) throw error;
    }
    if (signal.aborted) return;
    yield ["lost"];
    await sleep(1000);
  }
}
