import { mkdirSync } from "node:fs";
import { join } from "node:path";
import puppeteer from "puppeteer-core";
import { expect, onTestFinished, test } from "vitest";
import { HOUR } from "../../src/base/units.ts";
import { channelSite } from "../support/channel.ts";
import { configure, SPOOL_SOURCE, start, status, withConfig } from "../support/cli.ts";
import { range, spoolOf } from "../support/files.ts";
import { innSite } from "../support/inn.ts";
import { describeWith, tool } from "../support/needs.ts";
import { absentPeer, startPeer } from "../support/peer.ts";
import { freePort } from "../support/process.ts";
import { addTotals } from "../support/totals.ts";
import { until } from "../support/wait.ts";

/** It can reach nothing but loopback. Its sandbox does not work for root. */
const FLAGS = [
  "--no-sandbox",
  "--no-proxy-server",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];
const PHONE = { width: 360, height: 740, isMobile: true };

async function phone(port) {
  const browser = await puppeteer.launch({ executablePath: tool("chromium"), args: FLAGS, pipe: true });
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const home = `http://127.0.0.1:${port}/`;
  page.on("request", (request) => expect(request.url()).toMatch(new RegExp(`^(data:|${home}(\\?peer=|$))`)));
  await page.setViewport(PHONE);
  const texts = (selector) =>
    // biome-ignore lint/performance/useDomNodeTextContent: the text is wanted as it is laid out
    page.$$eval(selector, (all) => all.map(({ innerText }) => innerText.replace(/\s+/g, " ")));
  /** Resolves to the text of the overview, or of a peer's view that it links to. */
  const open = async (peer) => {
    await page.goto(home);
    if (peer)
      await Promise.all([
        page.waitForNavigation(),
        page.click(`a[href="?peer=${encodeURIComponent(peer)}"]`),
      ]);
    const layout = await page.evaluate(() => [
      document.documentElement.scrollWidth,
      document.querySelectorAll("main :is(img,script,b,form)").length,
    ]);
    expect(layout).toEqual([PHONE.width, 0]);
    return (await texts("main"))[0];
  };
  return { page, texts, open };
}

describeWith(["chromium"], "the status page of a daemon", () => {
  test("shows trouble first among sixty peers, each peer's detail, and when its figures are old", async () => {
    const { directory } = spoolOf(10);
    const words = `<img src=x onerror=alert(1) & ${"long".repeat(20)}`;
    const [well, back] = [await startPeer(), await absentPeer()];
    const peers = {
      alpha: await startPeer(),
      ...Object.fromEntries(
        range(54).map((number) => [`p${number}`, [well, 'mode = "check"\nhashfeed = "1/99"']]),
      ),
      late: [well, 'delay = "1h"'],
      back: [back, 'max_backoff = "1s"'],
      '"<b>beta"': await startPeer({ article: (id) => `439 ${id} ${words}` }),
      gamma: await startPeer({
        greet: (session) => session.hangUp("400 <script>document.title='x'</script>"),
      }),
      delta: await absentPeer(),
    };
    const state = join(directory, "state");
    for (const hours of [30, 12.2])
      addTotals(state, [{ time: Date.now() - hours * HOUR, peer: "alpha", accepted: 20 }]);
    const port = await freePort();
    const config = configure(directory, peers, `[metrics]\nlisten = ${port}\n${SPOOL_SOURCE}`);
    const daemon = start(["daemon", "-c", config]);
    await daemon.says(/back: .*refused/);
    await back.up();
    await until(async () => {
      const { peers } = await status(config);
      return peers.alpha.accepted + peers.back.accepted + peers["<b>beta"].rejected === 30;
    });

    const { page, texts, open } = await phone(port);
    expect(await open()).toContain("60 peers: 3 in trouble, 1 waiting on purpose, 56 ok. 1 source: 1 ok.");
    expect(await texts(".card")).toEqual([
      expect.toSatisfy((text) => text.startsWith("<b>beta trouble for") && text.endsWith(`439 ${words}`)),
      expect.stringMatching(/^gamma trouble for .*<script>/),
      expect.stringMatching(/^delta trouble for .*connection refused/),
    ]);
    const tops = (selector) =>
      page.$$eval(selector, (all) => all.map((each) => each.getBoundingClientRect().top));
    expect(Math.max(...(await tops(".card")))).toBeLessThan(PHONE.height);
    const rows = await tops(".peers tr");
    expect([rows.length, (rows[60] - rows[1]) / 59 < 35]).toEqual([61, true]);
    const colour = (selector) => page.$eval(selector, (each) => getComputedStyle(each).color);
    expect(await colour("td.waiting")).not.toBe(await colour("td.trouble"));

    const { from, peers: day } = (await withConfig(config, "stats", "--since", "24h")).json;
    const alpha = await open("alpha");
    expect([day.alpha.accepted, alpha]).toEqual([30, expect.stringMatching(/ accepted 30 /)]);
    expect(alpha).toContain(`since ${from.slice(0, 16).replace("T", " ")} UTC`);
    const heights = await page.$$eval("rect", (all) => all.map((bar) => bar.getBoundingClientRect().height));
    // The ten articles may have been sent in two half hours.
    expect(heights[0] / (heights[1] + (heights[2] ?? 0))).toBeCloseTo(2, 1);
    expect(
      await page.$$eval("svg text", (all) => all.map(({ textContent }) => textContent).join(" ")),
    ).toMatch(/^10 20 \d\d:00 /);
    expect(await open("<b>beta")).toContain(`10 × 439 ${words}`);
    await open("back");
    expect([await texts("main .trouble"), await texts(".dim")]).toEqual([
      [],
      expect.arrayContaining([expect.stringMatching(/and over: .*refused/)]),
    ]);

    mkdirSync(join(state, `outcomes/${new Date().toISOString().slice(0, 10)}.0-bad.slot`));
    expect(await open()).toMatch(/delta trouble .*The record of outcomes cannot be read/);

    const isStale = (wanted) =>
      until(async () => (await page.$eval("#stale", (each) => each.checkVisibility())) === wanted);
    daemon.kill("SIGSTOP");
    await isStale(true);
    expect((await texts("body"))[0]).toMatch(/^No answer since .* UTC\. These figures are old\..* 60 peers/);
    daemon.kill("SIGCONT");
    await isStale(false);
    await daemon.stop();
    await isStale(true);
  }, 180_000);
});

describeWith(["chromium", "INN"], "the status page of a channel", () => {
  test("has real innd's reason for rejecting", async () => {
    const [far, port] = [await innSite(), await freePort()];
    far.edit("newsfeeds", "ME:::", "ME/origin.example.net:::");
    await far.start();
    const { site, config, post } = await channelSite("cnfs", far, { rest: `[metrics]\nlisten = ${port}\n` });
    await site.start();
    await until(async () => {
      await post(20);
      return /Unwanted site/.test((await status(config)).peers.peer.health_detail);
    });
    const { open } = await phone(port);
    expect(await open()).toMatch(/newspump channel has been running .*peer trouble for .*rejects most/);
    expect(await open("peer")).toMatch(/\d+ × 437 Unwanted site origin.example.net in path/);
  }, 120_000);
});
