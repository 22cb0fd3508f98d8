import { join } from "node:path";
import { expect, test } from "vitest";
import { DAY, HOUR, MINUTE } from "../../../src/base/units.ts";
import { addDelay, lineOf, zeroTotals } from "../../../src/outcomes/totals.ts";
import { configure, newspump, SPOOL_SOURCE, withConfig } from "../../support/cli.ts";
import { spoolOf } from "../../support/files.ts";
import { numberOf } from "../../support/nntp-server.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";
import { run } from "../../support/site.ts";
import { addTotals } from "../../support/totals.ts";

test("the morning report has each peer's share, delays, trouble and backlog, for yesterday alone", async () => {
  const { directory } = spoolOf(3);
  const config = configure(directory, { alpha: await startPeer(), down: await absentPeer() }, SPOOL_SOURCE);
  await run(config);
  const today = Date.now() - (Date.now() % DAY);
  const totals = { ...zeroTotals(), accepted: 100, refused: 300, trouble: 10 * MINUTE, backlog: 7 };
  addDelay(totals, 200, 90);
  addDelay(totals, 60_000, 10);
  for (const hours of [25, 23, 1])
    addTotals(join(directory, "state"), [lineOf(today - hours * HOUR, "alpha", totals)]);

  const { json } = await withConfig(config, "stats", "--yesterday");
  const near = (wanted) => expect.toSatisfy((value) => Math.abs(value / wanted - 1) < 0.1);
  expect(json.peers).toMatchObject({
    alpha: {
      ...{ accepted: 200, accepted_share: 0.25, trouble_seconds: 1200, backlog: 0, backlog_peak: 7 },
      ...{ delay_median_seconds: near(0.2), delay_95_seconds: near(60) },
    },
    down: { accepted: 0, accepted_share: null, backlog: 3 },
  });
  const period = ["--since", json.from, "--until", new Date(today - 2 * HOUR).toISOString()];
  expect((await withConfig(config, "stats", ...period)).json.peers.alpha.accepted).toBe(100);
  expect((await newspump(["stats", "--yesterday", "-c", config])).stdout).toMatch(
    /^Feeds from \S+ 00:00 to \S+ 00:00 UTC\n\n.*\nalpha +800 +25% +2\d0ms +\S+ +20m\S* +0 +7\ndown +0 +- +- +- +- +3 /,
  );
});

test("reasons are grouped, each with one reply word for word, and the rest are summed", async () => {
  const { directory } = spoolOf(100);
  const reasonFor = (number) =>
    number <= 40
      ? "size < 10 or lines > 500"
      : number <= 70
        ? "<html-not-allowed>"
        : number <= 90
          ? `Unwanted newsgroup "group.${number}"`
          : `Rule ${"abcde"[number % 5]}`;
  const peer = await startPeer({ article: (id) => `439 ${id} ${reasonFor(numberOf(id))}` });
  const config = configure(directory, { peer }, SPOOL_SOURCE);
  await run(config);
  expect((await newspump(["stats", "-c", config])).stdout).toMatch(
    /^peer: 100 rejected\n +40 +439 size < 10 or lines > 500\n +30 +439 <html-not-allowed>\n +20 +439 Unwanted newsgroup "group.\d+"\n +and 10 for 5 other reasons\n/m,
  );
});
