// Having the server preview and save what is chosen.

import { choices, isAveraging, large, obstacle, photoOf, photos, recoloured, request, target } from "./choices.js";
import { controls, draw, drawProgress, link } from "./draw.js";
import { ask, follow, post } from "./server.js";
import { status, tell } from "./status.js";

/** The server keeps each tab's results apart, by this. */
const TAB = crypto.getRandomValues(new Uint32Array(1))[0];
/** Each cancels the latest work of its kind. */
const latest = {};

/** Cancels the last work of this `kind`, and returns the signal for the next. */
function supersede(kind) {
  latest[kind]?.abort();
  latest[kind] = new AbortController();
  return latest[kind].signal;
}

const inTab = (chosen) => ({ ...chosen, tab: TAB, large: large().id });

/** Follows work of this `kind` at `path`. All that it tells, but its progress, goes to `take`. */
async function work(kind, path, chosen, signal, take) {
  try {
    for await (const line of follow(path, inTab(chosen), signal)) {
      if (line.kind === "progress") {
        status.progress[kind] = line;
        drawProgress();
      } else {
        take(line);
        draw();
      }
    }
  } catch (error) {
    if (!signal.aborted) {
      take({ kind: "error", text: error.message });
    }
  }
}

export async function showCommand() {
  const signal = supersede("command");
  // An old command must not be copied while the new one is on its way.
  status.command = { ...status.command, isCurrent: false };
  if (obstacle()) {
    return;
  }
  try {
    status.command = { ...(await (await post("command", request(), signal)).json()), isCurrent: true };
  } catch (error) {
    if (!signal.aborted) {
      status.command = { text: "", advice: error.message };
    }
  }
  draw();
}

/** Previews the large photo in each mode that it has not been tried in. The server does that photo first. */
export async function sampleModes() {
  const signal = supersede("sampling");
  const photo = large();
  const isIdle = !obstacle() && !Object.values(status.progress).some(Boolean) && photo !== target();
  status.isSampling = isIdle;
  draw();
  for (const mode of isIdle ? ["natural", "palette", "by-subject"] : []) {
    if (mode === choices.mode || photo.samples[mode] || (mode === "by-subject" && !status.server.hasWeights)) {
      continue;
    }
    try {
      for await (const line of follow("preview", inTab({ ...request(), mode }), signal)) {
        if (line.kind === "preview" && line.photo === photo.id) {
          photo.samples[mode] = line;
          break;
        }
      }
    } catch {
      // Choosing the mode shows what is wrong with it.
    }
    if (signal.aborted) {
      return;
    }
    draw();
  }
  status.isSampling = false;
  draw();
}

/** Previews what is chosen now, after so many milliseconds. Old previews stay until new ones come, and go if none does. */
export async function preview(patience = 0) {
  const signal = supersede("previewing");
  supersede("sampling");
  status.messages = [];
  for (const photo of photos) {
    Object.assign(photo, { isStale: true, messages: [], samples: {} });
  }
  if (target()) {
    target().preview = null;
    status.palettes = [];
  }
  let palettes = [];
  function take(line) {
    if (line.kind === "palettes") {
      palettes = line.swatches;
    } else if (line.kind === "preview") {
      Object.assign(photoOf(line.photo), { preview: line, isStale: false });
      status.server.hasWeights ||= line.hasRegions;
    } else {
      tell(photoOf(line.photo)?.messages ?? status.messages, line);
    }
  }

  status.progress.previewing = obstacle() ? null : { text: "Recolouring" };
  showCommand();
  draw();
  await new Promise((resolve) => setTimeout(resolve, patience));
  if (!signal.aborted && !obstacle()) {
    await work("previewing", "preview", request(), signal, take);
  }
  if (!signal.aborted) {
    for (const photo of photos.filter(({ isStale }) => isStale)) {
      photo.preview = null;
    }
    status.palettes = palettes;
    status.progress.previewing = null;
    sampleModes();
  }
}

/** What is chosen, in a few words. */
function summary() {
  const count = recoloured().length;
  const mode = [...controls.mode].find((radio) => radio.checked).parentElement.querySelector(".label").textContent;
  const aim = isAveraging() ? "averaged" : `matched to ${target().name}`;
  return `${count} photo${count === 1 ? "" : "s"}, ${aim}; ${mode}, ${choices.strength}%`;
}

export async function save() {
  const signal = supersede("saving");
  const saved = { request: request(), summary: summary(), messages: [] };
  status.saved = saved;
  status.progress.saving = { text: "Saving" };
  sampleModes();
  await work("saving", "save", saved.request, signal, (line) => {
    if (line.kind === "saved") {
      Object.assign(saved, line);
      link(line.archive).click();
    } else if (line.kind !== "note") {
      tell(saved.messages, line);
    }
  });
  if (!signal.aborted) {
    stopSaving();
  }
}

export function stopSaving() {
  supersede("saving");
  status.progress.saving = null;
  sampleModes();
}

/** Lets the server drop this tab's results. */
export function leave() {
  ask(`tabs/${TAB}`, { method: "DELETE", keepalive: true }).catch(() => {});
}
