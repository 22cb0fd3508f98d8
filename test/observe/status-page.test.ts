import { join } from "node:path";
import puppeteer from "puppeteer-core";
import { expect, onTestFinished, test } from "vitest";
import { HOUR } from "../../src/base/units.ts";
import { RecordDirectory } from "../../src/outcomes/record-directory.ts";
import { appendTotals, zeroTotals } from "../../src/outcomes/totals.ts";
import { configure, SPOOL_SOURCE, start, status } from "../support/cli.ts";
import { spoolOf } from "../support/files.ts";
import { describeWith, tool } from "../support/needs.ts";
import { absentPeer, startPeer } from "../support/peer.ts";
import { freePort } from "../support/process.ts";
import { until } from "../support/wait.ts";

/** It can reach nothing but loopback. Its sandbox does not work for root. */
const FLAGS = [
  "--no-sandbox",
  "--no-proxy-server",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

describeWith(["chromium"], "the status page", () => {
  test("shows peers, reasons and the last day on a phone, with a peer's words as text", async () => {
    const { directory } = spoolOf(10);
    const words = `<img src=x onerror=alert(1) & ${"long".repeat(40)}`;
    const peers = {
      alpha: await startPeer(),
      '"<b>beta"': await startPeer({ article: (id) => `439 ${id} ${words}` }),
      gamma: await startPeer({
        greet: (session) => session.hangUp("400 <script>document.title='x'</script>"),
      }),
      delta: await absentPeer(),
    };
    const record = new RecordDirectory(join(directory, "state"));
    record.create(0);
    for (const hours of [30, 12.2])
      appendTotals(
        record,
        Date.now() - hours * HOUR,
        new Map([["alpha", { ...zeroTotals(), accepted: 20 }]]),
      );
    const port = await freePort();
    const config = configure(directory, peers, `[metrics]\nlisten = ${port}\n${SPOOL_SOURCE}`);
    start(["daemon", "-c", config]);
    await until(async () => {
      const { peers } = await status(config);
      return peers.alpha.accepted === 10 && peers["<b>beta"].rejected === 10 && peers.gamma.state === "down";
    });

    const browser = await puppeteer.launch({ executablePath: tool("chromium"), args: FLAGS, pipe: true });
    onTestFinished(() => browser.close());
    const page = await browser.newPage();
    const requests = [];
    page.on("request", (request) => request.url().startsWith("data:") || requests.push(request.url()));
    await page.setViewport({ width: 360, height: 740, isMobile: true });
    await page.goto(`http://127.0.0.1:${port}/`);
    const cards = await page.$$eval("article", (all) =>
      all.map((card) => {
        getSelection().selectAllChildren(card);
        return String(getSelection()).replace(/\s+/g, " ");
      }),
    );
    expect(cards).toEqual([
      expect.stringMatching(/^alpha idle .*backlog 0 .*accepted 30 /),
      expect.toSatisfy((text) => text.startsWith("<b>beta") && text.includes(`10 × 439 ${words}`)),
      expect.stringMatching(/^gamma down .*backlog 10 .*waits for a connection.*<script>/),
      expect.stringContaining("connection refused"),
      expect.stringMatching(/spool last look .* ago held back 0/),
    ]);
    const bars = await page.$$eval("article:first-of-type rect", (all) =>
      all.map((bar) => [bar.x, bar.height].map(({ baseVal }) => baseVal.value)),
    );
    expect(bars).toEqual([
      [23, 100],
      [47, 50],
    ]);
    const layout = await page.evaluate(() => [
      document.documentElement.scrollWidth,
      document.querySelectorAll("img,script,b,form").length,
    ]);
    expect([layout, requests]).toEqual([[360, 0], [`http://127.0.0.1:${port}/`]]);
  });
});
