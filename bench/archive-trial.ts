// Time and memory for a backfill of a large archive, in which every article needs a repair.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { sampleHeaders, sampleId, sampleText, seededRandom } from "../src/sink/sample-articles.ts";
import { debianTool, freshDirectory, measure, NEWSPUMP } from "./lab.ts";
import { checksum, sink } from "./receivers.ts";
import { memoryFigure, table } from "./report.ts";
import type { Trial } from "./trials.ts";

/** Of about 3 KB each, which makes 2 GB. */
const ARTICLES = 650_000;
/** Each reads the mbox from stdin, and writes the file "archive". */
const PACKERS = { zip: "zip -q1 archive.zip - && mv archive.zip archive", zstd: "zstd -qo archive" };

function* googleMbox(count: number): Generator<string> {
  const random = seededRandom(1);
  const bodies = Array.from({ length: 500 }, () => sampleText(2900, random));
  for (let number = 0; number < count; number++) {
    const headers = sampleHeaders(number, "misc.test").replace(/^Path: .*\n/, "");
    yield `From -${4_100_000_000_000_000 + number}\n${headers}${bodies[number % bodies.length]}\n`;
  }
}

async function row(name: string, command: string, count: number): Promise<string[]> {
  const directory = freshDirectory("run");
  const packer = spawn("sh", ["-c", command], { cwd: directory, stdio: ["pipe", "inherit", "inherit"] });
  await Promise.all([pipeline(Readable.from(googleMbox(count)), packer.stdin), once(packer, "exit")]);
  const ids = Array.from({ length: count }, (_, number) => sampleId(number));
  const receiver = await sink(count, checksum(ids, 1), {});
  try {
    const flags = ["--repair", "--state", join(directory, "state"), "--to", `127.0.0.1:${receiver.ports[0]}`];
    const { code, errors, seconds, memory } = await (
      await measure([...NEWSPUMP, "send", ...flags, join(directory, "archive")])
    ).usage;
    if (code !== 0) throw new Error(`send exited with ${code}:\n${errors}`);
    await receiver.verify();
    return [name, `${seconds.toFixed(0)} s`, memoryFigure(memory)];
  } finally {
    receiver.stop();
  }
}

export const archiveTrial: Trial = async ({ scale }) => {
  const rows: string[][] = [];
  for (const [name, command] of Object.entries(PACKERS)) {
    if (debianTool(name)) rows.push(await row(name, command, Math.ceil(ARTICLES * scale)));
    else console.error(`An archive by ${name} was not measured: there is no such program.`);
  }
  return table(["A Google mbox of 2 GB, with `--repair`", "Time", "Peak memory"], rows);
};
