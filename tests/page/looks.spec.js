// What people see.

import { expect } from "@playwright/test";
import { once } from "node:events";
import { copyFileSync, mkdirSync, truncateSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { button, levels, meanGap, radio, save, settled, test } from "./support.js";

const picture = async (page, locator) => levels(page, await locator.screenshot());

test("it opens in Natural, with the photo in each mode, and palettes that follow the strength", async ({ page, desk }) => {
  desk.variables = { XDG_CACHE_HOME: desk.path("cache"), HF_HOME: desk.path("cache"), HF_HUB_CACHE: "", HF_HUB_OFFLINE: "1" };
  await page.goto(await desk.serve("meadow.jpg", "sunset.jpg"));
  await settled(page, 2);
  await expect(radio(page, "Natural")).toBeChecked();
  await expect(page.locator(".sample .after:visible")).toHaveCount(2);
  await expect(page.locator("#needs-weights")).toBeVisible();
  const sample = await page.locator(".sample .after").last().getAttribute("src");
  await radio(page, "Palette").check();
  await settled(page);
  const fetched = async (path) => levels(page, await (await page.request.get(page.url() + path)).body());
  const tile = await page.locator("#photos .after").first().getAttribute("src");
  expect(meanGap(await fetched(sample), await fetched(tile))).toBeLessThan(0.5);

  const gaps = [];
  for (const strength of ["100", "0"]) {
    await page.getByLabel("Strength").fill(strength);
    const after = await fetched(await page.locator("#palette-after").getAttribute("src"));
    gaps.push(meanGap(after, await picture(page, page.locator("#palette-before"))));
  }
  expect(gaps[1]).toBeLessThan(gaps[0] / 3);
});

test("a dropped folder of a dozen photos fits the window, with their names and warnings", async ({ page, desk, context }) => {
  mkdirSync(desk.path("trip"));
  for (let number = 10; number < 21; number++) {
    copyFileSync(desk.path(number % 2 ? "meadow.jpg" : "stream.jpg"), desk.path("trip", `IMG_20240301_00${number}.JPG`));
  }
  const blank = await page.evaluate(() => Object.assign(document.createElement("canvas"), { width: 90, height: 60 }).toDataURL("image/jpeg"));
  writeFileSync(desk.path("trip/blank.jpg"), Buffer.from(blank.split(",")[1], "base64"));
  writeFileSync(desk.path("trip/notes.txt"), "no photo");
  await page.goto(await desk.serve());
  await settled(page);
  const browser = await context.newCDPSession(page);
  for (const type of ["dragEnter", "dragOver", "drop"]) {
    await browser.send("Input.dispatchDragEvent", { type, x: 300, y: 300, data: { items: [], files: [desk.path("trip")], dragOperationsMask: 1 } });
  }
  await settled(page, 12);
  await expect(page.getByRole("alert")).toBeEmpty();
  for (const control of [...(await page.locator(".weight").all()), page.getByText("0017.JPG", { exact: true }), button(page, "Save full size")]) {
    await expect(control).toBeInViewport({ ratio: 1 });
  }

  const report = Buffer.from((await save(page))["report.html"]).toString();
  await expect(page.getByRole("link", { name: "frbary-results.zip" })).toBeInViewport({ ratio: 1 });
  await expect(page.locator(".flag:visible")).toHaveCount(1);
  await expect(page.locator("#side .warning, #side .note")).toHaveCount(0);
  await page.getByLabel("Show blank.jpg large").click();
  await expect(page.locator("#large-notes .warning")).toHaveText([/^blank\.jpg: it is blank/]);
  expect(report).toContain("blank.jpg: it is blank");
});

test("Copy, a repeated error and a file over the limit each show", async ({ page, desk, context }) => {
  await context.grantPermissions(["clipboard-read", "clipboard-write"]);
  await page.goto(await desk.serve("meadow.jpg", "sunset.jpg", "--subject-weights", "stream.jpg"));
  await settled(page, 2);
  await button(page, "Copy").click();
  await expect(button(page, "Copied")).toBeVisible();
  expect(await page.evaluate(() => navigator.clipboard.readText())).toMatch(/^frbary-nn average meadow/);

  await radio(page, "By subject").check();
  await expect(page.locator("#messages .error")).toContainText("it is damaged");
  await button(page, "Save full size").click();
  await expect(page.locator("#saved .error")).toContainText("it is damaged");

  const uploads = [];
  page.on("request", (request) => request.url().includes("name=") && uploads.push(request.url()));
  writeFileSync(desk.path("huge.heic"), "");
  truncateSync(desk.path("huge.heic"), 500_000_001);
  await page.locator("#picker").setInputFiles(desk.path("huge.heic"));
  await expect(page.getByRole("alert")).toContainText("huge.heic: the page takes files of up to 500 MB");
  expect(uploads).toEqual([]);
  truncateSync(desk.path("huge.heic"));
});

test("a download that stalls holds up no other mode, and can be stopped", async ({ page, desk, context }) => {
  // It sends a little, and then stays silent but for a byte now and then.
  const hub = createServer((socket) => {
    socket.on("error", () => {});
    socket.write(`HTTP/1.1 200 OK\r\nContent-Length: 88249960\r\n\r\n${"x".repeat(1000)}`);
    const trickle = setInterval(() => socket.write("x"), 2000).unref();
    socket.on("close", () => clearInterval(trickle));
  });
  await once(hub.listen(0, "127.0.0.1").unref(), "listening");
  const cache = desk.path("cache");
  desk.variables = { XDG_CACHE_HOME: cache, HF_HOME: cache, HF_HUB_CACHE: "", HF_HUB_OFFLINE: "", NO_PROXY: "*", HF_TOKEN: "" };
  desk.variables.HF_ENDPOINT = `http://127.0.0.1:${hub.address().port}`;
  const address = await desk.serve("meadow.jpg", "sunset.jpg");
  await page.goto(address);
  await settled(page, 2);
  await radio(page, "By subject").check();
  await expect(page.getByRole("status")).toContainText("Downloading");

  const second = await context.newPage();
  await second.goto(address);
  await settled(second, 2);
  await expect(second.locator("#after")).toBeVisible();

  await button(page, "Stop").click();
  await expect(radio(page, "Natural")).toBeChecked();
  await settled(page);
  await radio(page, "By subject").check();
  await expect(page.getByRole("status")).toContainText("Downloading");
  desk.server.kill("SIGINT");
  expect(await once(desk.server, "exit")).toEqual([0, null]);
});
