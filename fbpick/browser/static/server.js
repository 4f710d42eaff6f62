// Talking to the server, and telling the user how that went.

export const element = (id) => document.getElementById(id);

export function say(text, failed = false) {
  element("message").textContent = text;
  element("message").className = failed ? "failed" : "";
}

export async function ask(path, body) {
  const sent = { method: "POST", headers: { "Content-Type": "application/json" } };
  const response = await fetch(path, body && { ...sent, body: JSON.stringify(body) }).catch(() => {
    throw new Error("the server does not answer; start fbpick review again");
  });
  if (response.ok) return response;
  const reason = await response.json().catch(() => ({ error: response.statusText }));
  throw new Error(reason.error);
}

export const json = async (path, body) => (await ask(path, body)).json();

let queue = Promise.resolve(), waiting = 0;

// Edits and loads run in the order in which they were asked for.
export function inTurn(work, failure = "") {
  waiting++;
  queue = queue.then(work).catch((error) => say(failure + error.message, true)).then(() => waiting--);
}

addEventListener("beforeunload", (event) => waiting && event.preventDefault());
