// The large picture: before and after a divider, fitted to the window or at 100%.

import { choices } from "./choices.js";

const [stage, frame, layers, divider, regionsChoice] = [
  "stage", "frame", "layers", "divider", "regions-choice",
].map((id) => document.getElementById(id));
const [before, after, regions] = layers.children;

/** Where each key puts the divider, from where it is. */
const KEYS = {
  ArrowLeft: (share) => share - 0.05,
  ArrowDown: (share) => share - 0.05,
  ArrowRight: (share) => share + 0.05,
  ArrowUp: (share) => share + 0.05,
  Home: () => 0,
  End: () => 1,
};

let photo = null;
/** The divider's place, from 0 to 1 across the part of the picture that can be seen. */
let share = 0.5;

/** That part's left edge and width, within the frame. */
function visibleSpan() {
  const width = Math.min(layers.offsetWidth, frame.clientWidth);
  return { left: (frame.clientWidth - width) / 2, width };
}

function placeDivider(wanted = share) {
  share = Math.min(1, Math.max(0, wanted));
  const { left, width } = visibleSpan();
  divider.style.left = `${left + share * width}px`;
  divider.setAttribute("aria-valuenow", Math.round(100 * share));
  layers.style.setProperty("--cut", `${frame.scrollLeft + share * width}px`);
}

function layOut() {
  if (!photo) {
    return;
  }
  const wasZoomed = stage.classList.contains("zoomed");
  stage.classList.toggle("zoomed", choices.zoom);
  // At 100%, each pixel of the photo takes one of the screen.
  const fitted = Math.min(stage.clientWidth / photo.width, stage.clientHeight / photo.height);
  const scale = choices.zoom ? 1 / devicePixelRatio : fitted;
  const length = (pixels) => `${Math.round(scale * pixels * devicePixelRatio) / devicePixelRatio}px`;
  layers.style.width = length(photo.width);
  layers.style.height = length(photo.height);
  if (choices.zoom !== wasZoomed) {
    frame.scrollTo((frame.scrollWidth - frame.clientWidth) / 2, (frame.scrollHeight - frame.clientHeight) / 2);
  }
  placeDivider();
}

/** An image keeps its old picture until the new one has come. Without a `path` it is hidden. */
export function setPicture(image, path) {
  if (!path) {
    image.hidden = true;
    image.removeAttribute("src");
  } else if (image.getAttribute("src") !== path) {
    image.hidden = false;
    image.src = path;
  }
}

function draw() {
  const scale = choices.zoom ? "full" : "screen";
  const preview = photo.preview && `photos/${photo.id}/${photo.preview.id}`;
  const hasRegions = Boolean(photo.preview?.hasRegions);
  setPicture(before, `photos/${photo.id}/before/${scale}`);
  setPicture(after, preview && `${preview}/after/${scale}`);
  setPicture(regions, hasRegions && choices.regions && `${preview}/regions`);
  regionsChoice.hidden = !hasRegions;
  divider.hidden = !preview;
  const shown = regions.hidden ? "After" : "Regions";
  divider.lastElementChild.textContent = photo.isStale ? "Updating…" : shown;
  layOut();
}

export function showLarge(next) {
  if (next !== photo) {
    for (const image of layers.children) {
      setPicture(image, null);
    }
  }
  photo = next;
  if (photo) {
    draw();
  }
}

export function isLoading() {
  return [before, after, regions].some((image) => !image.complete);
}

/** `onChange` hears when a picture ends loading, and `onFailure` gets the path of one that fails. */
export function watchLarge(onChange, onFailure) {
  for (const image of layers.children) {
    image.addEventListener("load", onChange);
    image.addEventListener("error", () => {
      onChange();
      onFailure(image.getAttribute("src"));
    });
  }
}

function dragDivider(event) {
  const { left, width } = visibleSpan();
  placeDivider((event.clientX - frame.getBoundingClientRect().left - left) / width);
}

function dragPicture(event) {
  if (choices.zoom) {
    frame.scrollBy(-event.movementX, -event.movementY);
  } else {
    dragDivider(event);
  }
}

function onDrag(element, move) {
  element.addEventListener("pointerdown", (event) => {
    element.setPointerCapture(event.pointerId);
    move(event);
  });
  element.addEventListener("pointermove", (event) => {
    if (element.hasPointerCapture(event.pointerId)) {
      move(event);
    }
  });
}

onDrag(divider, dragDivider);
onDrag(layers, dragPicture);
divider.addEventListener("keydown", (event) => {
  if (Object.hasOwn(KEYS, event.key)) {
    event.preventDefault();
    placeDivider(KEYS[event.key](share));
  }
});
frame.addEventListener("scroll", () => placeDivider());
new ResizeObserver(layOut).observe(stage);
