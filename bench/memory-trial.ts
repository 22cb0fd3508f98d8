// Resident memory while slow peers are each sent articles of their own, and what another peer's text waits meanwhile.

import { appendFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { sampleHeaders, sampleId } from "../src/sink/sample-articles.ts";
import { freshDirectory, measure, NEWSPUMP } from "./lab.ts";
import { checksum, sink } from "./receivers.ts";
import { memoryFigure, table, verdict } from "./report.ts";
import type { Trial } from "./trials.ts";

const LARGEST = 64 * 2 ** 20;
/** Articles on disk. More peers than this share them. */
const MOST_BYTES = 20 * LARGEST;
const TEXTS = 20;

interface Case {
  peers: number;
  size: number;
  /** Articles for each peer. */
  each: number;
  /** In bytes a second. */
  rate: number;
}

const CASES: Case[] = [
  { peers: 5, size: LARGEST, each: 1, rate: 1e6 },
  { peers: 20, size: LARGEST, each: 1, rate: 1e6 },
  { peers: 100, size: LARGEST, each: 1, rate: 1e6 },
  { peers: 100, size: 740_000, each: 16, rate: 3e5 },
];

async function row({ peers, size, each, rate }: Case): Promise<string[]> {
  const directory = freshDirectory("run");
  const groups = Math.min(peers, Math.floor(MOST_BYTES / size / each));
  const body = Buffer.alloc(size, `${"x".repeat(127)}\n`);
  let posted = 0;
  const post = (group: string, length: number): string => {
    const [file, id] = [String(posted), sampleId(posted)];
    const headers = Buffer.from(sampleHeaders(posted++, group));
    writeFileSync(join(directory, file), Buffer.concat([headers, body.subarray(headers.length - length)]));
    appendFileSync(join(directory, "list"), `${file} ${id}\n`);
    return id;
  };
  body[size - 1] = 10;
  for (let number = 0; number < groups * each; number++) post(`slow.${Math.floor(number / each)}`, size);

  const slow = await sink(each, 0, { peers });
  const texts = Array.from({ length: TEXTS }, (_, place) => sampleId(posted + place));
  const fast = await sink(TEXTS, checksum(texts, 1), { times: true });
  const config = [
    '[[sources]]\ntype = "batch"\npath = "list"',
    `[peers.text]\nurl = "127.0.0.1:${fast.ports[0]}"\ngroups = "misc.test"`,
    ...slow.ports.map(
      (port, place) =>
        `[peers.p${place}]\nurl = "127.0.0.1:${port}"\ngroups = "slow.${place % groups}"\nrate = "${rate / 1000}kB/s"`,
    ),
  ];
  writeFileSync(join(directory, "feeds.toml"), `${config.join("\n")}\n`);
  const run = await measure([...NEWSPUMP, "daemon", "-c", join(directory, "feeds.toml")]);
  await sleep(5000);
  const written: number[] = [];
  for (let place = 0; place < TEXTS; place++, await sleep(500)) {
    written.push(Number(process.hrtime.bigint()) / 1e9);
    post("misc.test", 3000);
  }
  await fast.verify();
  const arrivals = await fast.complete;
  const wait = Math.max(
    ...texts.map((id, place) => (arrivals.get(id) as number) - (written[place] as number)),
  );
  // The memory counts only if the slow peers get everything.
  const complete = await Promise.race([
    slow.complete,
    run.usage.then(() => undefined),
    sleep((10_000 * size * each) / rate, undefined, { ref: false }),
  ]);
  run.kill();
  const { memory, errors } = await run.usage;
  if (!complete) throw new Error(`the slow peers did not get their articles:\n${errors}`);
  const articles = size === LARGEST ? "64 MiB" : `${each} of ${size / 1000} KB`;
  return [
    `${peers} at ${rate / 1e6} MB/s, ${articles} each`,
    memoryFigure(memory),
    `${wait.toFixed(2)} s${verdict(wait < 1)}`,
  ];
}

export const memoryTrial: Trial = async () => {
  const rows: string[][] = [];
  for (const each of CASES) rows.push(await row(each));
  return table(
    ["Slow peers", "Peak resident memory", `Longest wait of ${TEXTS} texts for another peer`],
    rows,
  );
};
