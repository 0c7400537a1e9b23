// All that has been chosen. The page is drawn from this, and never read back.

const KEY = `choices ${location.pathname}`;
const USUAL_WEIGHT = 50;

/** Photos go by their numbers. The browser keeps a copy for each tab, through a reload or Back. */
export const choices = {
  aim: "average",
  mode: "natural",
  strength: 100,
  weights: {},
  target: null,
  large: null,
  zoom: false,
  regions: false,
};

/** Those that are open, in order. Each has what the server tells of it, and its previews. */
export const photos = [];

try {
  Object.assign(choices, JSON.parse(sessionStorage.getItem(KEY)));
} catch {
  // A browser that forbids storage starts afresh.
}

export function choose(changes) {
  Object.assign(choices, changes);
  try {
    sessionStorage.setItem(KEY, JSON.stringify(choices));
  } catch {
    // The choices then last only as long as the page.
  }
}

export const isAveraging = () => choices.aim === "average";
export const weightOf = (photo) => choices.weights[photo.id] ?? USUAL_WEIGHT;
export const photoOf = (id) => photos.find((photo) => photo.id === id);
export const target = () => (isAveraging() ? undefined : photoOf(choices.target));
export const recoloured = () => photos.filter((photo) => photo !== target());
export const large = () => photoOf(choices.large) ?? recoloured()[0] ?? photos[0];

/** Why there is nothing to show, if that is so. */
export function obstacle() {
  if (photos.length < 2) {
    return "Add another photo, to average this one with or to take a look from.";
  }
  if (isAveraging() && photos.every((photo) => weightOf(photo) === 0)) {
    return "Give at least one photo some weight.";
  }
  return isAveraging() || target() ? null : "Mark the photo whose look the others should take.";
}

/** All that decides the results, as the server takes it. */
export function request() {
  return {
    mode: choices.mode,
    photos: recoloured().map((photo) => photo.id),
    target: target()?.id ?? null,
    weights: isAveraging() ? photos.map(weightOf) : [],
    strength: choices.strength / 100,
  };
}
