// Calls to the service. Addresses are relative, so that the page works behind a proxy.

const POLL_MS = 150, RETRY_MS = 1000;
const UNREACHABLE = [0, 502, 503, 504]; // no answer, or only a proxy's

export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export const keepToken = (token) => sessionStorage.setItem("token", token);

export async function call(method, path, body) {
  const token = sessionStorage.getItem("token"), headers = {};
  if (token) headers.Authorization = `Bearer ${asBytes(token)}`;
  if (body) headers["Content-Type"] = "application/json";
  let response, text;
  try {
    response = await fetch(path, { method, headers, body: body && JSON.stringify(body) });
    text = await response.text();
  } catch {
    throw new Refusal("The service does not answer. Check that it is still running.", 0);
  }
  if (response.ok) return JSON.parse(text);
  const isOurs = response.headers.get("Content-Type")?.includes("problem+json");
  const detail = isOurs ? JSON.parse(text).detail : `The service answered ${response.status}.`;
  throw new Refusal(detail, response.status);
}

// Poll with `ask` until its job has ended, and return the job. Polling goes on while the service
// cannot be reached. After each poll `tell` gets a message and the job, and can stop the polling by
// returning false.
export async function follow(ask, tell) {
  for (;;) {
    let job, words = "The service does not answer. Trying again…";
    try {
      job = await ask();
      if (!["accepted", "running"].includes(job.status)) return job;
      words = job.status === "accepted" ? "Queued, behind other jobs." : job.message;
    } catch (error) {
      if (!UNREACHABLE.includes(error.status)) throw error;
    }
    if (tell(words, job) === false) return null;
    await new Promise((resolve) => setTimeout(resolve, job ? POLL_MS : RETRY_MS));
  }
}

// Has the service open some files, and returns their "contents" or the "survey" of their join.
export async function inspect(kind, inputs, tell) {
  let id;
  const ask = async () => {
    id ??= (await call("POST", `page/looks/${kind}`, { inputs })).id;
    return call("GET", `page/looks/${id}`);
  };
  const job = await follow(ask, (words, now) =>
    tell(now?.status === "running" ? "Reading…" : words));
  if (job.status !== "successful") throw new Error(job.message);
  return job.found;
}

// A header holds bytes, and the service reads the token as UTF-8.
const asBytes = (text) => String.fromCharCode(...new TextEncoder().encode(text));
