// Calls the API and reads its stream. EventSource cannot send a token, so the stream is read with fetch.

const SILENCE_MS = 5000;
const RETRY_MS = 1000;
const REQUEST_MS = 30000;

function headers() {
  const token = sessionStorage.getItem("token");
  return token ? { Authorization: `Bearer ${token}` } : {};
}

export async function get(path, query = {}) {
  const options = { headers: headers(), signal: AbortSignal.timeout(REQUEST_MS) };
  const response = await fetch(`api/v1/${path}?${new URLSearchParams(query)}`, options);
  const body = await response.json();
  if (!response.ok) throw new Error(body.errors.join("; "));
  return body;
}

// Calls on.status and on.level for each event, and on.lost with the HTTP status, if any, at each failure.
export async function listen(on) {
  for (;;) {
    on.lost(await readStream(on).catch(() => undefined));
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

async function readStream(on) {
  // A frozen service keeps its socket open, so silence counts as a loss too.
  const silence = new AbortController();
  let timer = setTimeout(() => silence.abort(), SILENCE_MS);
  const response = await fetch("api/v1/stream", { headers: headers(), signal: silence.signal });
  if (!response.ok) return response.status;
  on.connected();
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; ; ) {
    const { value, done } = await reader.read();
    if (done) return undefined;
    clearTimeout(timer);
    timer = setTimeout(() => silence.abort(), SILENCE_MS);
    const events = (rest + value).split("\n\n");
    rest = events.pop();
    for (const event of events) {
      const match = /^event: (level|status)\ndata: (.*)$/s.exec(event);
      if (match) on[match[1]](JSON.parse(match[2]));
    }
    on.batch();
  }
}
