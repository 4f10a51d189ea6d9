// Starting the page, and following a job from Run to its report. The address names the job on show.

import { byId } from "./dom.js";
import { request, setUp } from "./form.js";
import { addJob, drawJobs, forgetJob, noteStatus, showResult } from "./jobs.js";
import { call, follow, keepToken } from "./service.js";

let catalogue;
let current = null; // the work in hand, if any: {isCancelled}

async function start() {
  try {
    catalogue = await call("GET", "page/catalogue");
  } catch (error) {
    const isFirstAsking = error.status === 401 && !byId("token").value;
    const message = error.status === 401 ? "That is not the service's token." : error.message;
    byId("trouble").textContent = isFirstAsking ? "" : message;
    byId("sign-in").hidden = error.status !== 401;
    byId("token").focus();
    return;
  }
  byId("trouble").textContent = "";
  byId("sign-in").hidden = true;
  byId("form").hidden = false;
  byId("version").textContent = `Version ${catalogue.version}.`;
  setUp(catalogue);
  addEventListener("hashchange", openAddress);
  addEventListener("storage", drawJobs);
  openAddress();
}

function openAddress() {
  const id = location.hash.match(/^#job=([\w-]+)$/)?.[1];
  drawJobs();
  takeUp(async (work) => id && watch(id, work));
}

async function run(work) {
  say("Reading…");
  const { tool, inputs, names } = await request();
  if (work.isCancelled) return say("Cancelled.");
  say("Sending…");
  const { id } = await call("POST", `page/jobs/${tool.name}`, { inputs });
  if (work === current) history.pushState(null, "", `#job=${id}`);
  addJob(id, `${tool.title}: ${names.join(", ")}`);
  await watch(id, work);
}

// Start a task, which takes over the status line and the Cancel button. A job that was being
// watched runs on, and stays in the list.
async function takeUp(task) {
  const work = { isCancelled: false };
  showBusy(work);
  byId("status").textContent = byId("run-error").textContent = "";
  byId("result").hidden = true; // it would pass for the new work's
  try {
    await task(work);
  } catch (error) {
    if (work !== current) return;
    say("");
    byId("run-error").textContent = error.message;
  }
  if (work === current) showBusy(null);
}

// Show a job's progress until it ends, and then its result, unless newer work has taken over.
async function watch(id, work) {
  const ask = () => (work.isCancelled
    ? call("POST", `page/jobs/${id}/cancel`) : call("GET", `page/jobs/${id}`));
  const job = await follow(ask, (words, now) => {
    if (work !== current) return false;
    say(words);
    if (now?.progress) byId("progress").value = now.progress;
    else byId("progress").removeAttribute("value");
  }).catch((error) => {
    if (error.status === 404) forgetJob(id);
    throw error;
  });
  if (job) noteStatus(id, job.status);
  if (work !== current) return;
  if (job.status === "failed") throw new Error(job.message);
  if (job.status === "dismissed") say("Cancelled.");
  else showResult(id, job, catalogue.tools);
}

// Set the status line, but only to new words, which a screen reader would otherwise repeat.
function say(words) {
  if (byId("status").textContent !== words) byId("status").textContent = words;
}

function showBusy(work) {
  current = work;
  if (document.activeElement === byId("cancel")) byId("run").focus();
  byId("run").setAttribute("aria-disabled", Boolean(work)); // unlike `disabled`, keeps the focus
  byId("cancel").hidden = byId("progress").hidden = !work;
  byId("progress").removeAttribute("value");
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  keepToken(byId("token").value.trim());
  start();
};
byId("form").onsubmit = (event) => {
  event.preventDefault();
  if (!current) takeUp(run);
};
byId("cancel").onclick = () => {
  current.isCancelled = true;
};
start();
