// Requests to the service. The key lives in this tab's session storage and travels only in a header.

const byId = (id) => document.getElementById(id);
let asking = null;
let skew = 0;

/** The service's time in Unix seconds, even if this computer's clock is off. */
export const now = () => Date.now() / 1000 + skew;

export class Problem extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

function askForKey(why) {
  asking ??= new Promise((resolve) => {
    byId("login-note").textContent = why;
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
    const lead = (Date.parse(response.headers.get("Date")) - Date.now()) / 1000;
    skew = Math.abs(lead) > 5 ? lead : 0; // the header is only good to a second or two
    if (response.ok) return response;
    const problem = await response.json().catch(() => ({}));
    const isSame = () => key === sessionStorage.getItem("key");
    if (response.status === 403 && key) await askForKey("This needs a write key. Press Esc to go on only looking.");
    if (response.status === 401 && isSame()) await askForKey(key ? "That key was not accepted." : "A read key is enough to look.");
    else if (isSame()) throw new Problem(response.status, problem.detail ?? `HTTP ${response.status}`);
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

/** Call `step` again and again while the tab shows, until it returns true or `signal` ends it. A slow step earns a longer pause. */
export async function repeat(step, pause, signal) {
  while (!signal?.aborted) {
    const began = performance.now();
    try {
      if (!document.hidden && (await step())) return;
    } catch (error) {
      if (!isPassing(error)) throw error;
    }
    await sleep(Math.max(pause, Math.min(2 * (performance.now() - began), 5000)));
  }
}

/** Yield [name, data] for each server-sent event, until the connection ends. EventSource cannot send a key. */
export async function* events(path, signal) {
  const reader = (await send(path, { signal })).body.pipeThrough(new TextDecoderStream()).getReader();
  let text = "";
  for (let chunk; !(chunk = await reader.read()).done; ) {
    const blocks = (text + chunk.value).split("\n\n");
    text = blocks.pop();
    for (const block of blocks) {
      const fields = Object.fromEntries(block.split("\n").map((line) => line.split(/: ?(.*)/s, 2)));
      if (fields.event || fields.data) yield [fields.event ?? "sample", JSON.parse(fields.data || "null")];
    }
  }
}
