// Whom the server answers, and what it keeps.

import { expect } from "@playwright/test";
import { once } from "node:events";
import { existsSync, readFileSync, readdirSync, truncateSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { test } from "./support.js";

/** The status and text of the answer. The `path` is sent as it is written, after the token. */
async function ask(address, path, { body, ...options } = {}) {
  const { hostname, port, pathname } = new URL(address);
  const sent = request({ hostname, port, path: pathname + path, agent: false, ...options });
  sent.end(body);
  const [response] = await once(sent, "response");
  return `${response.statusCode} ${Buffer.concat(await response.toArray())}`;
}

test("it needs its token, its own host and its own origin", async ({ desk }) => {
  const address = await desk.serve("meadow.jpg");
  expect(address).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/[0-9a-f]{32}\/$/);
  const { origin, port } = new URL(address);
  for (const headers of [{}, { origin }, { host: `localhost:${port}` }, { host: "localhost:8022", origin: "http://localhost:8022" }]) {
    expect(await ask(address, "photos", { headers })).toMatch(/^200 .*meadow\.jpg/);
  }
  const strangers = [{ host: `example.invalid:${port}` }, { origin: "http://example.invalid" }, { origin: "null" }, { origin: "http://127.0.0.1" }];
  for (const headers of strangers) {
    expect(await ask(address, "photos", { headers })).toMatch(/^403 /);
    expect(await ask(address, "photos/1", { headers, method: "DELETE" })).toMatch(/^403 /);
  }
  for (const start of [`${origin}/`, `${origin}/${"0".repeat(32)}/`]) {
    expect(await ask(start, "")).toMatch(/^403 /);
    expect(await ask(start, "photos/1/before/full")).toMatch(/^403 /);
  }
  expect(await ask(address, "photos/1/before/full")).toMatch(/^200 /);
  expect(() => desk.shell(`frbary-nn open --no-browser --port ${port}`)).toThrow(`cannot listen on port ${port}`);

  desk.server.kill();
  await once(desk.server, "exit");
  const again = await desk.serve("--port", port);
  expect(new URL(again).origin).toBe(origin);
  expect(again).not.toBe(address);
});

test("it serves only what it was given, of a limited size, and leaves nothing behind", async ({ desk }) => {
  truncateSync(desk.path("sunset.jpg"), 500_000_001);
  const address = await desk.serve("sunset.jpg");
  expect(await ask(address, "photos/1")).toMatch(/^400 sunset\.jpg: the page takes files of up to 500 MB/);
  truncateSync(desk.path("sunset.jpg"));
  const huge = { method: "POST", headers: { "content-length": 500_000_001 } };
  expect(await ask(address, "photos?name=huge.tif", huge)).toMatch(/^400 huge\.tif: .* 500 MB/);
  for (const path of ["stream.jpg", "../stream.jpg", "photos/stream.jpg", "photos/7/before/full", "saved/1"]) {
    expect(await ask(address, path)).toMatch(/^40[04] /);
  }

  const upload = (name, body) => ask(address, `photos?name=${encodeURIComponent(name)}`, { method: "POST", body });
  for (const name of ["../../stream.jpg", desk.path("stream.jpg"), "..", "", "a\nb.jpg"]) {
    expect(await upload(name, "spoilt")).toMatch(/^400 .*not a plain file name/);
  }
  expect(await upload("stream.jpg", readFileSync(desk.path("stream.jpg")))).toMatch(/^200 /);
  expect(readdirSync(desk.path("temporary"), { recursive: true })).toHaveLength(2);

  desk.server.kill("SIGINT");
  expect(await once(desk.server, "exit")).toEqual([0, null]);
  expect(readdirSync(desk.path("temporary"))).toEqual([]);
});

test("work stops when the page stops listening", async ({ desk }) => {
  const address = await desk.serve("meadow.jpg", "stream.jpg");
  const choice = { mode: "palette", photos: [1, 2], weights: [1, 1], strength: 1 };
  const stale = new AbortController();
  const headers = { "content-type": "application/json" };
  const response = await fetch(`${address}save`, { method: "POST", headers, body: JSON.stringify(choice), signal: stale.signal });
  await response.body.getReader().read();
  // A save has a folder of its own, which a finished one keeps.
  const [own] = readdirSync(desk.path("temporary"));
  expect(readdirSync(desk.path("temporary", own))).toHaveLength(1);
  stale.abort();
  await expect.poll(() => readdirSync(desk.path("temporary", own))).toEqual([]);
});

test("it hands its address to the browser", async ({ desk }) => {
  test.skip(process.platform !== "linux", "the stand-in browser is xdg-open");
  writeFileSync(desk.path("xdg-open"), '#!/bin/sh\nprintf %s "$1" > part && mv part opened\n', { mode: 0o755 });
  const address = await desk.start();
  await expect.poll(() => existsSync(desk.path("opened"))).toBe(true);
  expect(readFileSync(desk.path("opened"), "utf8")).toBe(address);
});
