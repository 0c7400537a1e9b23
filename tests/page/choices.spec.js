// The page keeps what was chosen, and never shows one thing while it saves another.

import { expect } from "@playwright/test";
import { unzipSync } from "fflate";
import { copyFileSync, existsSync, mkdirSync, readFileSync } from "node:fs";
import { button, downloaded, drop, meanGap, radio, save, saveAndRepeat, seen, settled, test } from "./support.js";

const THREE = ["meadow.jpg", "stream.jpg", "sunset.jpg"];
const command = (page) => page.locator("#command");

/** Holds back the requests that match `pattern`, until the function that it gives is called. */
async function hold(page, pattern) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  await page.route(pattern, async (route) => {
    await released;
    await route.continue();
  });
  return release;
}

for (const [way, leaveAndReturn] of [
  ["a reload", (page) => page.reload()],
  ["Back", (page) => page.goto("data:,").then(() => page.goBack())],
]) {
  test(`after ${way}, the page is as before`, async ({ page, desk }) => {
    await page.goto(await desk.serve(...THREE));
    await settled(page, 3);
    await page.getByLabel("Weight of stream.jpg").fill("80");
    await radio(page, "Match a target").check();
    await radio(page, "Take the look of meadow.jpg").check();
    await radio(page, "Palette").check();
    await page.getByLabel("Show sunset.jpg large").click();
    await page.getByLabel("Strength").fill("40");
    await settled(page);
    const before = await seen(page);

    await leaveAndReturn(page);
    await settled(page, 3);
    await expect(command(page)).toContainText("transfer stream.jpg sunset.jpg --to meadow.jpg --strength 0.4 ");
    await expect(page.getByLabel("Strength")).toHaveValue("40");
    await expect(page.locator("#strength-share")).toHaveText("40%");
    expect(meanGap(await seen(page), before)).toBeLessThan(0.1);
    await radio(page, "Average them all").check();
    await expect(command(page)).toContainText("--weights 50,80,50");
  });
}

test("the target changes only when another is chosen", async ({ page, desk }) => {
  await page.goto(await desk.serve("meadow.jpg"));
  await settled(page, 1);
  await radio(page, "Match a target").check();
  await page.locator("#picker").setInputFiles([desk.path("stream.jpg"), desk.path("sunset.jpg")]);
  await settled(page, 3);
  await expect(command(page)).toContainText("meadow.jpg --natural");
  await expect(radio(page, "Take the look of meadow.jpg")).toBeChecked();

  await page.getByLabel("Remove meadow.jpg").click();
  await expect(page.locator("#messages")).toContainText("Mark the photo");
  await expect(button(page, "Save full size")).toBeDisabled();
});

test("a double click removes one photo, and Undo puts it back as it was", async ({ page, desk }) => {
  await page.goto(await desk.serve(...THREE));
  await settled(page, 3);
  await page.getByLabel("Weight of meadow.jpg").fill("10");
  await page.getByLabel("Remove meadow.jpg").dblclick({ delay: 50 });
  await settled(page, 2);
  await button(page, "Undo").click();
  await settled(page, 3);
  await page.reload();
  await expect(command(page)).toContainText("average meadow.jpg stream.jpg sunset.jpg --weights 10,50,50");
});

test("a second tab leaves the first its previews and its download", async ({ page, desk, context }) => {
  const address = await desk.serve(...THREE);
  await page.goto(address);
  await settled(page, 3);
  const files = await save(page);

  const second = await context.newPage();
  await second.goto(address);
  for (const weight of ["0", "20", "70", "100"]) {
    await second.getByLabel("Weight of meadow.jpg").fill(weight);
    await settled(second, 3);
  }
  await second.getByLabel("Remove stream.jpg").click();
  await save(second);

  await page.bringToFront();
  const shown = await page.locator("#photos .after").nth(1).getAttribute("src");
  await page.getByLabel("Show stream.jpg large").click();
  await settled(page);
  await expect(page.locator("#after")).toHaveAttribute("src", shown.replace("tile", "screen"));
  expect(await page.locator("#after").evaluate((image) => image.naturalWidth)).toBeGreaterThan(0);
  const again = await downloaded(page, () => page.getByRole("link", { name: "frbary-results.zip" }).click());
  expect(unzipSync(again)).toEqual(files);
});

test("a save has the choices that it began with, and says when they have changed", async ({ page, desk }) => {
  await page.goto(await desk.serve("meadow.jpg", "stream.jpg"));
  await settled(page, 2);
  const releaseUpload = await hold(page, "**/photos?name=*");
  await drop(page, "sunset.jpg", readFileSync(desk.path("sunset.jpg")));
  await expect(button(page, "Save full size")).toBeDisabled();
  releaseUpload();
  await settled(page, 3);

  const releaseSave = await hold(page, "**/save");
  const zip = await downloaded(page, async () => {
    await button(page, "Save full size").click();
    await radio(page, "Palette").check();
    await page.getByLabel("Remove sunset.jpg").click();
    await expect(page.locator("#photos li")).toHaveCount(2);
    releaseSave();
  });
  expect(Object.keys(unzipSync(zip))).toContain("sunset.jpg");
  await expect(page.locator("#saved")).toContainText("3 photos, averaged; Natural, 100%");
  await expect(page.locator("#saved .warning")).toContainText("earlier choices");
  await button(page, "Undo").click();
  await radio(page, "Natural").check();
  await expect(page.locator("#saved .warning")).toHaveCount(0);

  // A zip file's first header has the year, counted from 1980.
  expect(1980 + (zip.readUInt16LE(12) >> 9)).toBe(new Date().getFullYear());
});

test("the report names and tints the subjects as the page does, and has the strength", async ({ page, desk }) => {
  await page.goto(await desk.serve("meadow.jpg", "sunset.jpg"));
  await settled(page, 2);
  await radio(page, "By subject").check();
  await settled(page);
  await page.getByLabel("Weight of meadow.jpg").fill("5");
  await page.getByLabel("Strength").fill("70");
  await settled(page);
  const shown = await page.locator(".tinted").evaluateAll((all) =>
    all.map((image) => `${image.style.borderColor.replaceAll(",", "")} ${image.nextSibling.textContent.replace("Shared ", "")}`),
  );
  const report = Buffer.from((await save(page))["report.html"]).toString();
  const reported = [...report.matchAll(/12px solid (rgb\([\d ]+\)).*?<figcaption>(\w+):/g)].map(([, tint, name]) => `${tint} ${name}`);
  expect(shown.length).toBeGreaterThan(1);
  expect(shown.sort()).toEqual(reported.sort());
  expect(report).toContain("The strength is 70%");
});

test("named and dropped photos of one name are saved, by a command that runs twice", async ({ page, desk }) => {
  for (const [folder, name] of [["a", "meadow.jpg"], ["b", "stream.jpg"], ["drops", "sunset.jpg"]]) {
    mkdirSync(desk.path(folder));
    copyFileSync(desk.path(name), desk.path(folder, folder === "drops" ? name : "x.jpg"));
  }
  await page.goto(await desk.serve("a/x.jpg", "./a/x.jpg", "b/x.jpg"));
  await settled(page, 2);
  for (const name of ["sunset.jpg", "x.jpg"]) {
    await drop(page, name, readFileSync(desk.path("sunset.jpg")));
  }
  await settled(page, 4);
  await expect(page.locator(".name")).toHaveText(["x.jpg", "x (2).jpg", "sunset.jpg", "x (3).jpg"]);
  await expect(command(page)).toContainText("x (3).jpg");
  await saveAndRepeat(page, desk, desk.path("drops"));
  desk.shell(await command(page).textContent(), desk.path("drops"));
  expect(existsSync(desk.path("drops/out-2/x (2).cube"))).toBe(true);
});
