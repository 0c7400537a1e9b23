// Drawing the page from the choices and the status. Names and messages are only ever set as text.

import { choices, isAveraging, large, obstacle, photos, request, target, weightOf } from "./choices.js";
import { status } from "./status.js";
import { isLoading, setPicture, showLarge } from "./viewer.js";

export const byId = (id) => document.getElementById(id);
export const controls = byId("controls").elements;
/** The letters at the end of a name that are never cut off. A camera's names differ there. */
const TAIL = 8;

/** For each part of the page that is made anew, what it was last made from. */
const drawn = new Map();

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Fills a part with what `make` gives for `data`, unless that is as before. So focus and selections stay. */
function fill(id, data, make) {
  const text = JSON.stringify(data);
  if (drawn.get(id) !== text) {
    drawn.set(id, text);
    byId(id).replaceChildren(...make(data));
  }
}

const paragraphs = (lines) => lines.map(({ kind, text }) => element("p", { className: kind }, text));
const picturePath = (photo, preview, part) => preview && `photos/${photo.id}/${preview.id}/${part}`;

export function drawProgress() {
  const loading = isLoading() ? { text: "Loading the picture" } : null;
  const shown = Object.values(status.progress).find(Boolean) ?? loading;
  byId("doing").textContent = shown?.text ?? "";
  byId("progress").hidden = !shown;
  byId("cancel").hidden = !shown?.isDownload && !status.progress.saving;
  byId("main").setAttribute("aria-busy", Boolean(shown));
  if (shown?.done > 0) {
    byId("progress").value = shown.done / shown.total;
  } else {
    byId("progress").removeAttribute("value");
  }
}

/** A photo's tile, which is not yet on the page. */
export function newTile(photo) {
  const tile = byId("photo").content.firstElementChild.cloneNode(true);
  const letters = [...photo.name];
  const pieces = [letters.slice(0, -TAIL), letters.slice(-TAIL)].map((piece) => element("span", {}, piece.join("")));
  Object.assign(tile.querySelector(".name"), { title: photo.name }).append(...pieces);
  tile.querySelector(".before").src = `photos/${photo.id}/before/tile`;
  return tile;
}

/** What has been said of one photo: as a file, in its preview, and in saving it. */
function linesOf(photo) {
  const saving = status.saved?.messages.filter((line) => line.photo === photo.id) ?? [];
  const lines = [...photo.warnings, ...photo.messages, ...saving];
  return [...new Map(lines.map((line) => [line.text, line])).values()];
}

function drawTile(photo) {
  const part = (name) => photo.tile.querySelector(name);
  const total = photos.reduce((sum, other) => sum + weightOf(other), 0);
  const warnings = linesOf(photo).filter(({ kind }) => kind !== "note").map(({ text }) => text);
  part(".picture").setAttribute("aria-pressed", photo === large());
  part(".picture").title = warnings.join("\n");
  part(".flag").hidden = warnings.length === 0;
  part(".weighing").hidden = !isAveraging();
  part(".weight").value = weightOf(photo);
  part(".share").textContent = `${Math.round((100 * weightOf(photo)) / (total || 1))}%`;
  part(".targeting").hidden = isAveraging();
  part(".target").checked = photo === target();
  setPicture(part(".after"), picturePath(photo, photo.preview, "after/tile"));
}

function drawTiles() {
  const list = byId("photos");
  for (const tile of [...list.children].filter((tile) => !photos.some((photo) => photo.tile === tile))) {
    tile.remove();
  }
  for (const [place, photo] of photos.entries()) {
    if (list.children[place] !== photo.tile) {
      list.insertBefore(photo.tile, list.children[place] ?? null);
    }
    drawTile(photo);
  }
  const last = status.removed.at(-1);
  byId("removed").hidden = !last;
  byId("removed-name").textContent = last ? `Removed ${last.name}` : "";
}

function swatch({ caption, url, tint }) {
  const image = element("img", { src: url, alt: "" });
  if (tint) {
    image.className = "tinted";
    image.style.borderColor = `rgb(${tint.join(" ")})`;
  }
  return element("figure", {}, image, element("figcaption", {}, caption));
}

function drawLarge(photo) {
  byId("large-name").textContent = photo.name + (photo === target() ? " (the target)" : "");
  fill("large-notes", linesOf(photo), paragraphs);
  setPicture(byId("palette-before"), photo.swatch.url);
  setPicture(byId("palette-after"), picturePath(photo, photo.preview, `palette/${choices.strength}`));
  byId("palette-after").parentElement.hidden = !photo.preview;
  const swatches = status.palettes.map((own) => ({ ...own, caption: `Shared ${own.subject ?? ""}`.trim() }));
  if (target() && photo.preview) {
    swatches.push({ ...target().swatch, caption: "Target" });
  }
  fill("other-palettes", swatches, (all) => all.map(swatch));

  for (const radio of controls.mode) {
    const [before, after] = radio.parentElement.querySelectorAll("img");
    const sample = radio.value === choices.mode && !photo.isStale ? photo.preview : photo.samples[radio.value];
    setPicture(before, sample && `photos/${photo.id}/before/tile`);
    setPicture(after, picturePath(photo, sample, "after/tile"));
  }
}

function drawControls() {
  controls.aim.value = choices.aim;
  controls.mode.value = choices.mode;
  controls.strength.value = choices.strength;
  byId("zoom").checked = choices.zoom;
  byId("show-regions").checked = choices.regions;
  byId("strength-share").textContent = `${choices.strength}%`;
  document.body.style.setProperty("--strength", choices.strength / 100);
  byId("modes").setAttribute("aria-busy", status.isSampling);
  byId("needs-weights").hidden = status.server.hasWeights;
  for (const advice of byId("modes").querySelectorAll("[data-mode]")) {
    advice.hidden = advice.dataset.mode !== choices.mode;
  }
}

export const link = ({ id, name }) => element("a", { href: `saved/${id}`, download: name }, name);

function savedFiles({ archive, files, summary, isOutdated }) {
  if (!archive) {
    return [];
  }
  const outdated = { kind: "warning", text: "That file has your earlier choices. Save again for those that you see now." };
  return [
    element("p", {}, "Sent to your downloads as ", link(archive), `: ${summary}.`),
    ...paragraphs(isOutdated ? [outdated] : []),
    element("details", {}, element("summary", {}, "Or get the files one by one"), ...files.map(link)),
  ];
}

function drawSaving() {
  const { adding, saving } = status.progress;
  byId("save").disabled = Boolean(obstacle() || adding);
  byId("save").textContent = saving ? "Saving…" : "Save full size";
  const table = `${choices.mode === "by-subject" ? "the nearest" : "a"} lookup table and Lightroom profile`;
  byId("contents").textContent = `Downloads the photos, with ${table} for each${isAveraging() ? ", a model and a report" : ""}.`;

  const saved = status.saved ?? { messages: [] };
  const isOutdated = JSON.stringify(saved.request) !== JSON.stringify(request());
  const messages = saved.messages.filter((line) => line.kind === "error" || !line.photo);
  fill("saved", { ...saved, isOutdated, messages }, (data) => [...savedFiles(data), ...paragraphs(messages)]);

  byId("repeating").hidden = Boolean(obstacle());
  byId("command-advice").textContent = status.command.advice;
  // A line would otherwise break at any hyphen.
  const words = status.command.text.split(/( )/);
  fill("command", words, (all) => all.map((word) => (word === " " ? word : element("span", {}, word))));
}

export function draw() {
  byId("welcome").hidden = photos.length > 0;
  byId("main").hidden = photos.length === 0;
  drawControls();
  drawTiles();
  showLarge(large());
  if (large()) {
    drawLarge(large());
  }
  drawSaving();
  const hindrance = obstacle() && !status.progress.adding ? [{ kind: "note", text: obstacle() }] : [];
  fill("messages", [...hindrance, ...status.messages], paragraphs);
  drawProgress();
}
