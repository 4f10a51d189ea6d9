// The user's files, and what the service has found in each.
//
// A file is {id, name, input, reading, content, state, choice}. `reading` has its own options, and
// `state` says what is keeping its content. Each layer or table of a container is a file here.

import { inspect } from "./service.js";
import { asUploads } from "./uploads.js";
import { UNUSED } from "./uses.js";

export const files = [];
let catalogue, changed, count = 0;

export function setUpFiles(described, onChange) {
  [catalogue, changed] = [described, onChange];
}

// `choice` is the use that the new files are to have, if known. The same file twice is one file.
export async function addFiles(dropped, choice) {
  const added = [];
  for (const upload of await asUploads(dropped, catalogue)) {
    const twin = upload.input && files.find(
      ({ input }) => input?.name === upload.name && input.value === upload.input.value);
    const file = twin ?? { ...upload, id: ++count, name: unusedName(upload.name), reading: {} };
    if (!twin) {
      added.push(file);
      files.push(file);
    }
    if (upload.refusal) file.content = { problem: upload.refusal };
    if (upload.refusal || choice) choose(file, upload.refusal ? UNUSED : choice);
  }
  changed();
  await Promise.all(added.filter((file) => !file.content).map(read));
}

export function removeFile(file) {
  files.splice(files.indexOf(file), 1);
  changed();
}

// Record the user's choice of a file's use. Another file with that use loses it, unless they are
// tables to join.
export function choose(file, use) {
  for (const other of files) {
    if (other.choice === use && ![UNUSED, "table"].includes(use)) other.choice = undefined;
  }
  file.choice = use;
}

// Have the service describe a file. One that holds several layers is replaced by a file for each.
export async function read(file) {
  const mine = Symbol(); // an earlier read may answer later
  file.latestRead = mine;
  const tell = (words) => {
    if (file.latestRead !== mine || file.state === words) return;
    file.state = words;
    changed();
  };
  tell("Reading…");
  const { key, ...reading } = file.reading;
  const parts = await inspect("contents", { input: { ...file.input, reading } }, tell)
    .catch((error) => [{ problem: error.message }]);
  if (file.latestRead !== mine || !files.includes(file)) return;
  if (parts.length === 1) Object.assign(file, { content: parts[0], state: "" });
  else files.splice(files.indexOf(file), 1, ...parts.map((part) => partOf(file, part)));
  changed();
}

const partOf = ({ name, input, reading }, content) => ({
  id: ++count, name: `${name}: ${content.layer}`, input, content,
  reading: { ...reading, layer: content.layer },
});

function unusedName(name) {
  let found = name;
  for (let k = 2; files.some((file) => file.name === found); k++) found = `${name} (${k})`;
  return found;
}
