// What each control does, and how photos come and go.

import { choices, choose, photos } from "./choices.js";
import { byId, controls, draw, drawProgress, element, newTile } from "./draw.js";
import { droppedFiles } from "./files.js";
import { ask } from "./server.js";
import { status } from "./status.js";
import { watchLarge } from "./viewer.js";
import { leave, preview, sampleModes, save, showCommand, stopSaving } from "./work.js";

/** A slider's move waits this many milliseconds for the next. */
const PATIENCE = 60;
/** How long the Copy button tells of its outcome. */
const NOTICE = 2000;

/** Photos are added and removed one at a time, in the order asked. */
let queue = Promise.resolve();
let additions = 0;

function refuse(text) {
  const dismiss = element("button", {}, "Dismiss");
  const line = element("p", { className: "error" }, element("span", {}, text), dismiss);
  dismiss.addEventListener("click", () => {
    line.remove();
    byId("add").focus();
  });
  byId("refusals").append(line);
}

function enqueue(task) {
  queue = queue.then(task).catch((error) => refuse(error.message));
}

/** The target does not change, so another photo is shown large. */
function aimAt(id) {
  choose({ aim: "target", target: id, large: choices.large === id ? null : choices.large });
  preview();
}

function remove(photo) {
  const neighbour = photo.tile.nextElementSibling ?? photo.tile.previousElementSibling;
  photos.splice(photos.indexOf(photo), 1);
  status.removed.push(photo);
  preview();
  (neighbour?.querySelector(".picture") ?? byId("undo")).focus();
  enqueue(() => ask(`photos/${photo.id}`, { method: "DELETE" }));
}

function place(photo) {
  photos.push(Object.assign(photo, { preview: null, messages: [], samples: {} }));
  photos.sort((a, b) => a.id - b.id);
}

async function putBack(photo) {
  await ask(`photos/${photo.id}`, { method: "PUT" });
  place(photo);
}

function connect(photo) {
  function listen(name, label, event, listener) {
    const part = photo.tile.querySelector(name);
    part.setAttribute("aria-label", label);
    part.addEventListener(event, listener);
  }
  // The second click of a double one lands on the photo that has moved into this place.
  listen(".remove", `Remove ${photo.name}`, "click", ({ detail }) => detail < 2 && remove(photo));
  listen(".target", `Take the look of ${photo.name}`, "change", () => aimAt(photo.id));
  listen(".weight", `Weight of ${photo.name}`, "input", ({ target: slider }) => {
    choose({ weights: { ...choices.weights, [photo.id]: slider.valueAsNumber } });
    preview(PATIENCE);
  });
  listen(".picture", `Show ${photo.name} large`, "click", () => {
    choose({ large: photo.id });
    sampleModes();
  });
}

/** Has the server read a photo that it holds, and puts that on the page. */
async function admit(listed) {
  const described = await (await ask(`photos/${listed.id}`)).json();
  const warnings = described.warnings.map((text) => ({ kind: "warning", text }));
  const photo = { ...listed, ...described, warnings, tile: newTile(listed) };
  connect(photo);
  place(photo);
}

async function upload(file) {
  // A server that refuses a file midway looks to some browsers as if it had stopped.
  const most = status.server.mostMegabytes;
  if (file.size > most * 1e6) {
    throw new Error(`${file.name}: the page takes files of up to ${most} MB; use the command line for this one`);
  }
  try {
    await file.slice(0, 1).arrayBuffer();
  } catch (cause) {
    throw new Error(`${file.name}: it cannot be read`, { cause });
  }
  const path = `photos?name=${encodeURIComponent(file.name)}`;
  await admit(await (await ask(path, { method: "POST", body: file })).json());
}

/** Adds each of `items`, which may be promised, with `addOne`. One that fails gets its error, and the rest go on. */
function addAll(items, addOne) {
  additions += 1;
  status.progress.adding ??= { text: "Opening" };
  draw();
  enqueue(async () => {
    const all = await items;
    for (const [done, item] of all.entries()) {
      status.progress.adding = { text: `Opening ${item.name}`, done, total: all.length };
      draw();
      await addOne(item).catch((error) => refuse(error.message));
    }
  });
  enqueue(() => {
    additions -= 1;
    if (additions === 0) {
      status.progress.adding = null;
      preview();
    }
  });
}

async function copy() {
  try {
    if (!status.command.isCurrent) {
      await showCommand();
    }
    await navigator.clipboard.writeText(status.command.text);
    byId("copy").textContent = "Copied";
  } catch {
    getSelection().selectAllChildren(byId("command"));
    byId("copy").textContent = "Selected, to copy by hand";
  }
  setTimeout(() => (byId("copy").textContent = "Copy"), NOTICE);
}

function cancel() {
  if (status.progress.saving) {
    stopSaving();
  } else {
    choose({ mode: "natural" });
    preview();
  }
  byId("save").focus();
}

/** An image tells no cause, so the server is asked for it. A preview that it has dropped is made again. */
async function explainPicture(path) {
  try {
    await ask(path);
  } catch (error) {
    if (!error.message.includes("out of date")) {
      refuse(error.message);
    } else if (!status.progress.previewing) {
      preview();
    }
  }
}

for (const id of ["add", "add-first"]) {
  byId(id).addEventListener("click", () => byId("picker").click());
}
byId("picker").addEventListener("change", ({ target: picker }) => {
  addAll([...picker.files], upload);
  picker.value = "";
});
document.addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.add("dropping");
});
document.addEventListener("dragleave", () => document.body.classList.remove("dropping"));
document.addEventListener("dragstart", (event) => event.preventDefault());
document.addEventListener("drop", (event) => {
  event.preventDefault();
  document.body.classList.remove("dropping");
  addAll(droppedFiles(event.dataTransfer, status.server.extensions, refuse), upload);
});
byId("controls").addEventListener("change", ({ target: { name, value } }) => {
  if (name === "aim" && value === "target") {
    aimAt((photos.find(({ id }) => id === choices.target) ?? photos.at(-1)).id);
  } else if (name === "aim" || name === "mode") {
    choose({ [name]: value });
    preview();
  }
});
controls.strength.addEventListener("input", () => {
  choose({ strength: controls.strength.valueAsNumber });
  showCommand();
  draw();
});
for (const [id, key] of [["zoom", "zoom"], ["show-regions", "regions"]]) {
  byId(id).addEventListener("change", ({ target: box }) => {
    choose({ [key]: box.checked });
    draw();
  });
}
byId("controls").addEventListener("submit", (event) => event.preventDefault());
byId("undo").addEventListener("click", () => addAll(status.removed.splice(-1), putBack));
byId("save").addEventListener("click", () => status.progress.saving || save());
byId("cancel").addEventListener("click", cancel);
byId("copy").addEventListener("click", copy);
watchLarge(drawProgress, explainPicture);
addEventListener("pagehide", leave);
// A page that the browser has kept whole has lost its previews on the server.
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());

async function listed() {
  status.server = await (await ask("about")).json();
  return (await ask("photos")).json();
}
addAll(listed(), admit);
