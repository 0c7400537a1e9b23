// The page, as a photographer uses it.

import { expect } from "@playwright/test";
import { appendFileSync, copyFileSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT, drop, levels, meanGap, radio, saveAndRepeat, seen, settled, test } from "./support.js";

test("a bad file gets its error, the rest carry on, and names stay text", async ({ page, desk }) => {
  writeFileSync(desk.path("cut.jpg"), readFileSync(desk.path("meadow.jpg")).subarray(0, 300));
  await page.goto(await desk.serve("absent.jpg"));
  await expect(page.getByRole("alert")).toContainText("absent.jpg: No such file");

  const chooser = page.waitForEvent("filechooser");
  await page.getByRole("button", { name: "Choose photos" }).click();
  const heic = join(ROOT, "tests/fixtures/photos/ramp.heic");
  await (await chooser).setFiles([desk.path("cut.jpg"), desk.path("meadow.jpg")]);
  await settled(page, 1);
  await expect(page.getByRole("alert").locator("span").last()).toHaveText(/^cut\.jpg: /);
  await expect(page.locator("#messages")).toContainText("Add another photo");
  await expect(page.getByRole("button", { name: "Save full size" })).toBeDisabled();

  const name = "-<img src=x onerror=alert(1)> $(touch made) it's.heic";
  await drop(page, name, readFileSync(heic));
  await drop(page, name, readFileSync(heic));
  await settled(page, 3);
  await expect(page.locator(".name")).toHaveText(["meadow.jpg", name, name.replace(".heic", " (2).heic")]);
  await expect(page.locator("img[src=x]")).toHaveCount(0);
  await page.locator(".remove").last().click();
  await settled(page, 2);
  await expect(page.locator("#photos .after:visible")).toHaveCount(2);

  copyFileSync(heic, desk.path(name));
  await saveAndRepeat(page, desk);
  expect(readdirSync(desk.folder)).not.toContain("made");
});

for (const [mode, flag] of [["Palette", ""], ["Natural", " --natural"], ["By subject", " --by-subject"]]) {
  for (const isAverage of [true, false]) {
    test(`${mode}, ${isAverage ? "averaged" : "to a target"}: what is seen is saved, as the command saves it`, async ({ page, desk }) => {
      const original = readFileSync(desk.path("meadow.jpg"));
      await page.goto(await desk.serve("meadow.jpg", "sunset.jpg"));
      await settled(page, 2);
      await radio(page, mode).check();
      if (isAverage) {
        // Each move makes the last one's work stale.
        for (const weight of ["0", "10", "100"]) {
          await page.getByLabel("Weight of sunset.jpg").fill(weight);
        }
      } else {
        await radio(page, "Match a target").check();
      }
      await page.getByLabel("Strength").fill("80");
      await settled(page);
      const start = isAverage ? "average meadow.jpg sunset.jpg --weights 50,100" : "transfer meadow.jpg --to sunset.jpg";
      await expect(page.locator("#command")).toHaveText(`frbary-nn ${start}${flag} --strength 0.8 --luts --lightroom -o out --new-folder`);
      await expect(page.locator("#palettes img").nth(1)).toBeVisible();

      await page.getByRole("slider", { name: "Divider" }).press("Home");
      const shown = await seen(page);
      const files = await saveAndRepeat(page, desk);
      const saved = await levels(page, files["meadow.jpg"]);
      expect(meanGap(shown, saved)).toBeLessThan(2);
      expect(meanGap(await levels(page, original), saved)).toBeGreaterThan(4);
      expect(Object.keys(files)).toEqual(expect.arrayContaining(["meadow.cube", "meadow.xmp"]));
      expect("barycenter.safetensors" in files).toBe(isAverage);
      expect(readFileSync(desk.path("meadow.jpg")).equals(original)).toBe(true);

      await expect(page.getByLabel("Show regions")).toBeVisible({ visible: mode === "By subject" });
      if (mode === "By subject") {
        await page.getByLabel("Show regions").check();
        await settled(page);
        expect(meanGap(await seen(page), shown)).toBeGreaterThan(20);
      }
    });
  }
}

test("strength and the divider need no new picture, and 100% shows every pixel", async ({ page, desk }) => {
  copyFileSync(join(ROOT, "experiments/photos/peaks.jpg"), desk.path("peaks.jpg"));
  await page.goto(await desk.serve("peaks.jpg", "sunset.jpg"));
  await settled(page, 2);
  await radio(page, "Match a target").check();
  await radio(page, "Palette").check();
  await settled(page, 2);
  await expect(page.locator("#messages")).toContainText("higher up or lower down, as in peaks.jpg");
  await expect(page.locator("#modes")).toHaveAttribute("aria-busy", "false");
  const asked = [];
  page.on("request", (request) => asked.push(request.url()));

  const frame = await page.locator("#layers").boundingBox();
  await page.mouse.click(frame.x + frame.width - 1, frame.y + 50);
  const before = await seen(page);
  await page.mouse.click(frame.x + 1, frame.y + 50);
  const after = await seen(page);
  await page.getByLabel("Strength").fill("25");
  const wanted = before.map((level, index) => level + 0.25 * (after[index] - level));
  expect(meanGap(before, after)).toBeGreaterThan(10);
  expect(meanGap(await seen(page), wanted)).toBeLessThan(1);
  expect(asked.filter((url) => !/\/(command|palette\/25)$/.test(url))).toEqual([]);

  const width = (id) => page.locator(id).evaluate((image) => image.naturalWidth);
  const reduced = await width("#after");
  await page.getByRole("checkbox", { name: "100%" }).check();
  await settled(page);
  expect(await width("#after")).toBeGreaterThan(reduced);
  expect(await width("#after")).toBe(await width("#before"));
  expect(await width("#after")).toBe((await page.locator("#layers").boundingBox()).width);
});

test("it works by keyboard in a narrow window", async ({ page, desk }) => {
  await page.setViewportSize({ width: 340, height: 700 });
  await page.goto(await desk.serve("meadow.jpg", "stream.jpg", "sunset.jpg"));
  await settled(page, 3);
  async function reach(control, key, tab = "Tab") {
    for (let presses = 0; !(await control.evaluate((own) => own === document.activeElement)); presses++) {
      expect(presses).toBeLessThan(40);
      await page.keyboard.press(tab);
    }
    await page.keyboard.press(key);
  }

  await reach(page.getByRole("slider", { name: "Divider" }), "ArrowRight");
  await expect(page.getByRole("slider", { name: "Divider" })).toHaveAttribute("aria-valuenow", "55");
  await reach(page.getByLabel("Show stream.jpg large"), "Enter");
  await expect(page.locator("#large-name")).toHaveText("stream.jpg");
  await reach(radio(page, "Average them all"), "ArrowDown");
  await reach(radio(page, "Take the look of sunset.jpg"), "ArrowLeft", "Shift+Tab");
  await reach(radio(page, "Natural"), "ArrowUp");
  await reach(page.getByLabel("Strength"), "ArrowLeft");
  await expect(page.locator("#command")).toContainText("transfer meadow.jpg sunset.jpg --to stream.jpg --strength 0.99");
  await expect(page.locator("#large-name")).toHaveText("meadow.jpg");

  const download = page.waitForEvent("download");
  await reach(page.getByRole("button", { name: "Save full size" }), "Enter");
  expect((await download).suggestedFilename()).toBe("frbary-results.zip");
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(340);
});

test("what cannot be done is said, and no old preview stays", async ({ page, desk }) => {
  await page.goto(await desk.serve("meadow.jpg", "sunset.jpg", "--subject-weights", "stream.jpg"));
  await settled(page, 2);
  await expect(page.locator("#after")).toBeVisible();
  await radio(page, "By subject").check();
  await expect(page.locator("#messages .error")).toContainText("stream.jpg: it is damaged");
  await expect(page.locator("#after")).toBeHidden();

  await radio(page, "Natural").check();
  await expect(page.locator("#after")).toBeVisible();
  appendFileSync(desk.path("sunset.jpg"), "more");
  await page.getByRole("button", { name: "Save full size" }).click();
  await expect(page.locator("#saved .error")).toContainText("sunset.jpg: it has changed");

  desk.server.kill();
  await expect.poll(() => desk.server.exitCode).toBe(0);
  await radio(page, "Palette").check();
  await expect(page.locator("#messages .error")).toContainText("has stopped");
});
