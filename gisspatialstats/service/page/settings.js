// The options that the user has set. Each applies only while the files that it was set for are
// still among the data.

const settings = new Map(); // each is {value, files}: the data that it has been applied to
let data = [];

// A column means the same to every tool. Other options, such as a bandwidth, do not.
const keyOf = (tool, { name, kind }) => {
  const isCommon = ["column", "label"].includes(kind)
    || !tool.parameters.some((p) => p.name === name);
  return isCommon ? name : `${tool.name}.${name}`;
};
const applies = ({ files }) => files.every((file) => data.includes(file));

export function setData(files) {
  data = files;
  for (const setting of settings.values()) {
    if (applies(setting)) setting.files = files;
  }
}

export function setting(tool, parameter) {
  const found = settings.get(keyOf(tool, parameter));
  return found && applies(found) ? found.value : undefined;
}

export function set(tool, parameter, value) {
  settings.set(keyOf(tool, parameter), { value, files: data });
}
