// From what is dropped to the photos in it.

function readBatch(reader) {
  return new Promise((resolve, reject) => reader.readEntries(resolve, reject));
}

/** The photos directly in a `folder`, by name, as the command line takes them. */
async function photosIn(folder, extensions) {
  const reader = folder.createReader();
  const entries = [];
  for (let batch = await readBatch(reader); batch.length > 0; batch = await readBatch(reader)) {
    entries.push(...batch);
  }
  const isPhoto = ({ isFile, name }) => isFile && !name.startsWith(".") && extensions.includes(name.split(".").at(-1).toLowerCase());
  const found = entries.filter(isPhoto).sort((a, b) => (a.name < b.name ? -1 : 1));
  if (found.length === 0) {
    throw new Error("the folder holds no photo");
  }
  return Promise.all(found.map((entry) => new Promise((resolve, reject) => entry.file(resolve, reject))));
}

/** The files of a drop, with each folder's photos in its place. `refuse` hears of a folder that gives none. */
export async function droppedFiles(transfer, extensions, refuse) {
  // A drop can be read only while its event lasts.
  const items = [...transfer.items].filter((item) => item.kind === "file");
  const dropped = items.map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
  const files = [];
  for (const [entry, file] of dropped) {
    try {
      files.push(...(entry?.isDirectory ? await photosIn(entry, extensions) : [file]));
    } catch (error) {
      refuse(`${entry.name}: ${error.message}`);
    }
  }
  return files;
}
