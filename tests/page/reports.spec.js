// The reports, as a browser shows them.

import { expect } from "@playwright/test";
import { writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { test } from "./support.js";

test("a photo report opens with the pictures, and says nothing of groups and rows", async ({ page, desk }) => {
  desk.shell("frbary-nn average meadow.jpg stream.jpg -o out");
  await page.goto(pathToFileURL(desk.path("out/report.html")).href);
  await expect(page.locator("h1 ~ div:first-of-type img")).toHaveCount(2);
  await expect(page.getByAltText("meadow.jpg, after")).toBeInViewport({ ratio: 1 });
  expect(await page.locator("body").innerText()).not.toMatch(/\b(group|row)s?\b/i);
});

test("a table's scatter shows its groups where its ticks say, before and after", async ({ page, desk }) => {
  const lines = ["site,idle,<i>width</i>,height"];
  for (let row = 0; row < 1000; row++) {
    const [idle, x, y] = [0.7549, 0.5698, 0.382].map((step) => (row * step) % 1);
    lines.push(`a,${idle},${10 + x},${y}`, `b,${idle},${14 + x},${2 + y}`);
  }
  writeFileSync(desk.path("t.csv"), lines.join("\n"));
  desk.shell("frbary-nn average t.csv --by site --maps-only -o out");
  await page.goto(pathToFileURL(desk.path("out/report.html")).href);
  await expect(page.locator("h1 + p")).toContainText(/^The groups are aligned.*its gap from 1\.000 to 0\.[01]/);
  await expect(page.locator("body")).not.toContainText("0 steps");

  for (const [stage, middles] of [["before", [10.5, 14.5]], ["after", [12.5, 12.5]]]) {
    const plot = page.getByRole("img", { name: `Rows ${stage}` });
    await expect(plot).toContainText("<i>width</i>");
    async function middle(part) {
      const { x, width } = await part.boundingBox();
      return x + width / 2;
    }
    const [at11, at14] = await Promise.all(["11", "14"].map((text) => middle(plot.getByText(text, { exact: true }))));
    for (const [group, wanted] of middles.entries()) {
      const found = 11 + (3 * ((await middle(plot.locator(".dots").nth(group))) - at11)) / (at14 - at11);
      expect(Math.abs(found - wanted)).toBeLessThan(0.1);
    }
  }
});
