// The page's photos and controls. Names and messages are only ever set as text.

import { ask, follow, post } from "./server.js";
import { isLoading, setPicture, showLarge, watchLarge } from "./viewer.js";

const byId = (id) => document.getElementById(id);
const controls = byId("controls").elements;
/** A slider's move waits this many milliseconds for the next. */
const PATIENCE = 60;

/** Each has what the server tells of it, its list item, and its latest preview if it has one. */
const photos = [];
let large = null;
let target = null;
/** What an average has learnt. */
let sharedPalettes = [];
/** The progress of each kind of work that is going on. The first that has any is shown. */
const progress = { saving: null, adding: null, previewing: null };
/** Each cancels the latest work of its kind. */
const latest = { saving: null, previewing: null, command: null };
/** Photos are added one at a time, in the order given. */
let additions = Promise.resolve();

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function message(kind, text) {
  return element("p", { className: kind }, text);
}

function refuse(text) {
  const dismiss = element("button", {}, "Dismiss");
  const line = element("p", { className: "error" }, element("span", {}, text), dismiss);
  dismiss.addEventListener("click", () => {
    line.remove();
    byId("add").focus();
  });
  byId("refusals").append(line);
}

function showProgress() {
  const loading = isLoading() ? { text: "Loading the picture" } : null;
  const shown = Object.values(progress).find(Boolean) ?? loading;
  byId("doing").textContent = shown?.text ?? "";
  byId("progress").hidden = !shown;
  byId("main").setAttribute("aria-busy", Boolean(shown));
  if (shown?.done > 0) {
    byId("progress").value = shown.done / shown.total;
  } else {
    byId("progress").removeAttribute("value");
  }
}

function setProgress(kind, value) {
  progress[kind] = value;
  showProgress();
}

/** Cancels the last work of this `kind`, and returns the signal for the next. */
function supersede(kind) {
  latest[kind]?.abort();
  latest[kind] = new AbortController();
  return latest[kind].signal;
}

const isAveraging = () => controls.aim.value === "average";
const weightOf = (photo) => photo.item.querySelector(".weight").valueAsNumber;
const recoloured = () => photos.filter((photo) => isAveraging() || photo !== target);

/** Why there is nothing to show, if that is so. */
function obstacle() {
  if (photos.length < 2) {
    return "Add another photo, to average this one with or to take a look from.";
  }
  if (isAveraging() && photos.every((photo) => weightOf(photo) === 0)) {
    return "Give at least one photo some weight.";
  }
  return null;
}

function choice() {
  return {
    mode: controls.mode.value,
    photos: recoloured().map((photo) => photo.id),
    target: isAveraging() ? null : target.id,
    weights: photos.map(weightOf),
    strength: controls.strength.valueAsNumber / 100,
    large: large.id,
  };
}

function swatch(caption, { url, tint }) {
  const image = element("img", { src: url, alt: "" });
  if (tint) {
    image.className = "tinted";
    image.style.borderColor = `rgb(${tint.join(" ")})`;
  }
  return element("figure", {}, image, element("figcaption", {}, caption));
}

function drawPalettes() {
  const swatches = large ? [swatch("Before", large.swatch)] : [];
  if (large?.preview?.swatch) {
    swatches.push(swatch("After", large.preview.swatch));
  }
  if (large?.preview && !isAveraging()) {
    swatches.push(swatch("Target", target.swatch));
  }
  for (const shared of sharedPalettes) {
    swatches.push(swatch(shared.subject ? `Shared ${shared.subject}` : "Shared", shared));
  }
  byId("palettes").replaceChildren(...swatches);
}

function drawPhoto(photo) {
  const part = (name) => photo.item.querySelector(name);
  const total = photos.reduce((sum, other) => sum + weightOf(other), 0);
  part(".picture").setAttribute("aria-pressed", photo === large);
  part(".weighing").hidden = !isAveraging();
  part(".share").textContent = `${Math.round((100 * weightOf(photo)) / (total || 1))}%`;
  part(".targeting").hidden = isAveraging();
  part(".target").checked = photo === target;
  setPicture(part(".after"), photo.preview && `photos/${photo.id}/${photo.preview.id}/after/tile`);
}

function draw() {
  byId("welcome").hidden = photos.length > 0;
  byId("main").hidden = photos.length === 0;
  const role = large === target && !isAveraging() ? " (the target)" : "";
  byId("large-name").textContent = large ? large.name + role : "";
  showLarge(large);
  photos.forEach(drawPhoto);
  drawPalettes();

  byId("save").disabled = Boolean(obstacle());
  byId("repeating").hidden = Boolean(obstacle());
  byId("dropped-advice").hidden = !photos.some((photo) => photo.isDropped);
  byId("contents").textContent = isAveraging()
    ? "Downloads the photos, a lookup table for each, the model and a report."
    : "Downloads the photos and a lookup table for each. Only an average has a model.";
}

async function showCommand() {
  const signal = supersede("command");
  if (!progress.saving) {
    // Those results were of another command.
    byId("saved").replaceChildren();
  }
  if (obstacle()) {
    return;
  }
  try {
    const response = await post("command", choice(), signal);
    // A line would otherwise break at any hyphen.
    const pieces = (await response.text()).split(/( )/);
    byId("command").replaceChildren(...pieces.map((piece) => (piece === " " ? piece : element("span", {}, piece))));
  } catch (error) {
    if (!signal.aborted) {
      byId("command").textContent = error.message;
    }
  }
}

function showStrength() {
  const percent = controls.strength.valueAsNumber;
  document.body.style.setProperty("--strength", percent / 100);
  byId("strength-share").textContent = `${percent}%`;
  showCommand();
}

/** Follows work of this `kind`. Its new messages go to `list`, and its results to `take`. */
async function work(kind, lines, signal, list, take) {
  try {
    for await (const line of lines) {
      if (line.kind === "progress") {
        setProgress(kind, line);
      } else if (line.text) {
        if (![...byId("messages").children].some((shown) => shown.textContent === line.text)) {
          list.append(message(line.kind, line.text));
        }
      } else {
        take(line);
      }
    }
  } catch (error) {
    if (!signal.aborted) {
      list.append(message("error", error.message));
    }
  }
  if (!signal.aborted) {
    setProgress(kind, null);
  }
}

/** Previews what is chosen now. Old previews stay until new ones come, and go if none does. */
async function preview(patience = 0) {
  const signal = supersede("previewing");
  const warnings = photos.flatMap((photo) => photo.warnings);
  byId("messages").replaceChildren(...warnings.map((text) => message("warning", text)));
  for (const photo of photos) {
    photo.isStale = true;
  }
  let palettes = [];
  function take(line) {
    if (line.kind === "palettes") {
      palettes = line.swatches;
      return;
    }
    const photo = photos.find((candidate) => candidate.id === line.photo);
    photo.preview = line;
    photo.isStale = false;
    draw();
  }

  if (target && !isAveraging()) {
    target.preview = null;
    sharedPalettes = [];
  }
  draw();
  showCommand();
  if (obstacle()) {
    byId("messages").append(message("note", obstacle()));
    setProgress("previewing", null);
  } else {
    setProgress("previewing", { text: "Recolouring" });
    await new Promise((resolve) => setTimeout(resolve, patience));
    if (!signal.aborted) {
      await work("previewing", follow("preview", choice(), signal), signal, byId("messages"), take);
    }
  }
  if (!signal.aborted) {
    for (const photo of photos.filter(({ isStale }) => isStale)) {
      photo.preview = null;
    }
    sharedPalettes = palettes;
    draw();
  }
}

/** The target does not change, so another photo is shown large. */
function showAnother() {
  if (!isAveraging() && large === target) {
    large = recoloured()[0] ?? target;
  }
}

function remove(photo) {
  photos.splice(photos.indexOf(photo), 1);
  const neighbour = photo.item.nextElementSibling ?? photo.item.previousElementSibling;
  photo.item.remove();
  (neighbour?.querySelector(".remove") ?? byId("add")).focus();
  if (target === photo) {
    target = photos.at(-1) ?? null;
  }
  if (large === photo) {
    large = photos[0] ?? null;
  }
  showAnother();
  preview();
  ask(`photos/${photo.id}`, { method: "DELETE" }).catch((error) => refuse(error.message));
}

function listItem(photo) {
  const item = byId("photo").content.firstElementChild.cloneNode(true);
  function connect(name, label, event, listener) {
    const part = item.querySelector(name);
    part.setAttribute("aria-label", label);
    part.addEventListener(event, listener);
  }
  Object.assign(item.querySelector(".name"), { textContent: photo.name, title: photo.name });
  item.querySelector(".before").src = `photos/${photo.id}/before/tile`;
  connect(".remove", `Remove ${photo.name}`, "click", () => remove(photo));
  connect(".weight", `Weight of ${photo.name}`, "input", () => preview(PATIENCE));
  connect(".picture", `Show ${photo.name} large`, "click", () => {
    large = photo;
    draw();
  });
  connect(".target", `Take the look of ${photo.name}`, "change", () => {
    target = photo;
    showAnother();
    preview();
  });
  return item;
}

/** Has the server read a photo that it holds, and puts that on the page. */
async function admit(listed) {
  const described = await (await ask(`photos/${listed.id}`)).json();
  const photo = { ...listed, ...described, preview: null };
  photo.item = listItem(photo);
  photos.push(photo);
  byId("photos").append(photo.item);
  large ??= photo;
  if (isAveraging() || photos.length <= 2) {
    target = photo;
  }
  draw();
}

async function upload(file) {
  try {
    await file.slice(0, 1).arrayBuffer();
  } catch (cause) {
    throw new Error(`${file.name}: it cannot be read. If it is a folder, add the photos in it.`, { cause });
  }
  const path = `photos?name=${encodeURIComponent(file.name)}`;
  await admit(await (await ask(path, { method: "POST", body: file })).json());
}

/** Adds each of `items` with `addOne`. One that fails gets its error, and the rest go on. */
function addAll(items, addOne) {
  additions = additions.then(async () => {
    for (const [done, item] of items.entries()) {
      setProgress("adding", { text: `Opening ${item.name}`, done, total: items.length });
      await addOne(item).catch((error) => refuse(error.message));
    }
    preview();
    setProgress("adding", null);
  });
}

function link({ id, name }) {
  return element("a", { href: `saved/${id}`, download: name }, name);
}

function offer({ archive, files }) {
  const whole = link(archive);
  byId("saved").append(
    element("p", {}, "Sent to your downloads as ", whole),
    element("details", {}, element("summary", {}, "Or get the files one by one"), ...files.map(link)),
  );
  whole.click();
}

async function save() {
  const signal = supersede("saving");
  byId("saved").replaceChildren();
  byId("stop").hidden = false;
  setProgress("saving", { text: "Saving" });
  await work("saving", follow("save", choice(), signal), signal, byId("saved"), offer);
  if (!signal.aborted) {
    byId("stop").hidden = true;
  }
}

function stopSaving() {
  supersede("saving");
  setProgress("saving", null);
  byId("stop").hidden = true;
  byId("save").focus();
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
  addAll([...event.dataTransfer.files], upload);
});
for (const radio of [...controls.aim, ...controls.mode]) {
  radio.addEventListener("change", () => {
    showAnother();
    preview();
  });
}
controls.strength.addEventListener("input", showStrength);
byId("controls").addEventListener("submit", (event) => event.preventDefault());
byId("save").addEventListener("click", save);
byId("stop").addEventListener("click", stopSaving);
byId("copy").addEventListener("click", () => navigator.clipboard.writeText(byId("command").textContent));
// An image tells no cause, so the server is asked for it.
watchLarge(showProgress, (path) => ask(path).catch((error) => refuse(error.message)));

showStrength();
try {
  addAll(await (await ask("photos")).json(), admit);
} catch (error) {
  refuse(error.message);
}
