// Asking the server. A failure is an Error whose message can be shown as it is.

const GONE = "frbary-nn has stopped. Run “frbary-nn open” again.";

/** Does `step`, whose only way to fail is to be aborted or to lose the server. */
async function reach(step, signal) {
  try {
    return await step();
  } catch (cause) {
    throw signal?.aborted ? cause : new Error(GONE, { cause });
  }
}

export async function ask(path, options = {}) {
  const response = await reach(() => fetch(path, options), options.signal);
  if (!response.ok) {
    throw new Error(await response.text());
  }
  return response;
}

export function post(path, value, signal) {
  const headers = { "content-type": "application/json" };
  return ask(path, { method: "POST", headers, body: JSON.stringify(value), signal });
}

/** Starts long work, and yields each line that it tells. Aborting `signal` cancels the work, as does leaving the loop. */
export async function* follow(path, value, signal) {
  const response = await post(path, value, signal);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  try {
    for (;;) {
      const { value: text, done } = await reach(() => reader.read(), signal);
      if (done) {
        throw new Error("The work ended early, through a fault in frbary-nn itself.");
      }
      const lines = (unfinished + text).split("\n");
      unfinished = lines.pop();
      for (const line of lines.map((json) => JSON.parse(json))) {
        signal.throwIfAborted();
        if (line.kind === "end") {
          return;
        }
        yield line;
      }
    }
  } finally {
    reader.cancel().catch(() => {});
  }
}
