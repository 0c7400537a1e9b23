// A folder of photos, a server on it, and ways to see what the page shows.

import { test as base, expect } from "@playwright/test";
import { unzipSync } from "fflate";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, mkdirSync, readFileSync, readdirSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { createInterface } from "node:readline";

export const ROOT = join(import.meta.dirname, "../..");

class Desk {
  constructor(folder) {
    this.folder = folder;
    /** Variables for the server, beside the usual ones. */
    this.variables = {};
    mkdirSync(this.path("temporary"), { recursive: true });
    for (const name of ["meadow.jpg", "stream.jpg", "sunset.jpg"]) {
      copyFileSync(join(ROOT, "experiments/photos", name), this.path(name));
    }
  }

  path(...names) {
    return join(this.folder, ...names);
  }

  /** Starts a server with these arguments, and gives the address that it prints. */
  async serve(...words) {
    return this.start("--no-browser", ...words);
  }

  /** The same, but it may start a browser. Programs in the folder come first on its PATH. */
  async start(...words) {
    const env = { ...process.env, ...this.variables, TMPDIR: this.path("temporary"), PATH: this.folder + delimiter + process.env.PATH };
    const options = { cwd: this.folder, env, stdio: ["ignore", "pipe", "inherit"] };
    this.server = spawn(process.env.FRBARY, ["open", "--quiet", ...words], options);
    const [address] = await once(createInterface(this.server.stdout), "line");
    return address;
  }

  /** Runs a command as a user would paste it. */
  shell(command, cwd = this.folder) {
    const env = { ...process.env, PATH: dirname(process.env.FRBARY) + delimiter + process.env.PATH };
    execFileSync("sh", ["-c", command], { cwd, env, stdio: "pipe" });
  }
}

export const test = base.extend({
  // eslint-disable-next-line no-empty-pattern -- Playwright reads a fixture's needs from this pattern.
  async desk({}, use, info) {
    const desk = new Desk(info.outputPath("desk"));
    await use(desk);
    desk.server?.kill();
  },
  /** No script may fail, and nothing may be asked of any other host. */
  async page({ page }, use) {
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("request", (request) => {
      if (!/^(http:\/\/127\.0\.0\.1:|data:|file:)/.test(request.url())) {
        faults.push(request.url());
      }
    });
    await use(page);
    expect(faults).toEqual([]);
  },
});

/** Waits until the page has `count` photos, and shows what has been chosen. */
export async function settled(page, count) {
  if (count !== undefined) {
    await expect(page.locator("#photos li")).toHaveCount(count);
  }
  await expect(page.locator("#main")).toHaveAttribute("aria-busy", "false");
}

/** The levels of a picture, shrunk to 24 by 16 means. */
export function levels(page, bytes) {
  return page.evaluate(async (text) => {
    const blob = new Blob([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))]);
    const picture = await createImageBitmap(blob);
    const { width, height } = picture;
    const context = new OffscreenCanvas(width, height).getContext("2d");
    context.drawImage(picture, 0, 0);
    const { data } = context.getImageData(0, 0, width, height);
    const [sums, counts] = [0, 0].map(() => new Array(24 * 16 * 3).fill(0));
    for (let pixel = 0; pixel < width * height; pixel++) {
      const column = Math.floor((24 * ((pixel % width) + 0.5)) / width);
      const row = Math.floor((16 * (Math.floor(pixel / width) + 0.5)) / height);
      for (let channel = 0; channel < 3; channel++) {
        sums[3 * (24 * row + column) + channel] += data[4 * pixel + channel];
        counts[3 * (24 * row + column) + channel] += 1;
      }
    }
    return sums.map((sum, index) => sum / counts[index]);
  }, Buffer.from(bytes).toString("base64"));
}

/** The levels of the large picture as it is on the screen. */
export async function seen(page) {
  await page.locator("#divider").evaluate((divider) => (divider.style.opacity = 0));
  await page.evaluate(() => scrollTo(0, 0));
  // The picture is drawn at whole pixels, wherever its box lies.
  const box = Object.entries(await page.locator("#layers").boundingBox());
  const clip = Object.fromEntries(box.map(([key, length]) => [key, Math.round(length)]));
  return levels(page, await page.screenshot({ clip }));
}

export function meanGap(first, second) {
  return first.reduce((sum, level, index) => sum + Math.abs(level - second[index]), 0) / first.length;
}

export const radio = (page, name) => page.getByRole("radio", { name });
export const button = (page, name) => page.getByRole("button", { name, exact: true });

export async function drop(page, name, bytes) {
  const dataTransfer = await page.evaluateHandle(([name, text]) => {
    const transfer = new DataTransfer();
    transfer.items.add(new File([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))], name));
    return transfer;
  }, [name, bytes.toString("base64")]);
  await page.dispatchEvent("body", "drop", { dataTransfer });
}

/** The bytes of the zip file that `action` downloads. */
export async function downloaded(page, action) {
  const download = page.waitForEvent("download");
  await action();
  return readFileSync(await (await download).path());
}

export async function save(page) {
  return unzipSync(await downloaded(page, () => button(page, "Save full size").click()));
}

/** Saves, and checks the files against those of the command that is shown, run in this `folder`. */
export async function saveAndRepeat(page, desk, folder = desk.folder) {
  const files = await save(page);
  desk.shell(await page.locator("#command").textContent(), folder);
  expect(Object.keys(files).sort()).toEqual(readdirSync(join(folder, "out")).sort());
  // The other two hold the time that the run took.
  for (const name of Object.keys(files).filter((name) => !["report.html", "metrics.json"].includes(name))) {
    expect(readFileSync(join(folder, "out", name)).equals(files[name]), name).toBe(true);
  }
  return files;
}
