import { availableParallelism } from "node:os";
import PQueue from "p-queue";
import { expect, test } from "vitest";
import { range } from "../../support/files.ts";
import { Site } from "./site.ts";

const FIRST = Number(process.env.SITE_FIRST ?? 1);
const SEEDS = Number(process.env.SITE_SEEDS ?? 20);
/** A site waits for most of its life. */
const AT_A_TIME = Number(process.env.SITE_AT_A_TIME ?? 6 * availableParallelism());
const SOAKING = process.env.SITE_SEEDS !== undefined;

const say = (text) => process.stderr.write(`${text}\n`);

// No time limit: every wait of a site has its own.
test(`a site loses nothing, in ${SEEDS} seeds from ${FIRST}`, { timeout: 0 }, async () => {
  const started = Date.now();
  const failures = [];
  let done = 0;
  const live = async (seed) => {
    const site = new Site(seed);
    const kinds = new Set((await site.live()).map(({ kind }) => kind));
    if (kinds.size > 0) failures.push(`seed ${seed}: ${[...kinds].join(", ")}`);
    if (kinds.size > 0 || process.env.SITE_KEEP) say(`\n${site}\n`);
    if (++done % 25 === 0 || (SOAKING && done === SEEDS))
      say(
        `site: ${done} of ${SEEDS} seeds, ${failures.length} failed, ${Math.round((Date.now() - started) / 1000)} s`,
      );
  };
  await new PQueue({ concurrency: AT_A_TIME }).addAll(range(SEEDS, FIRST).map((seed) => () => live(seed)));
  expect(failures.sort(new Intl.Collator("en", { numeric: true }).compare).join("\n")).toBe("");
});
