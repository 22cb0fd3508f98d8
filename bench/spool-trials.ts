// Measurements of `run` and `daemon` on a spool directory.

import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { sampleHeaders, sampleId } from "../src/sink/sample-articles.ts";
import { writeConfig } from "./feeders.ts";
import { freePort, freshDirectory, launch, measure, NEWSPUMP, type Usage } from "./lab.ts";
import { type Figures, summarise } from "./race.ts";
import { checksum, sink } from "./receivers.ts";
import { count, megabytes, memoryFigure, table, verdict } from "./report.ts";
import { finish, milliseconds, type Trial } from "./trials.ts";

const SOURCE = '[[sources]]\ntype = "spool"\npath = "spool"\n';

/** As a writer should: under a hidden name first. A thousand articles share a directory. */
function post(directory: string, number: number): void {
  const folder = join(directory, "spool", String(Math.floor(number / 1000)));
  if (number % 1000 === 0) mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, ".new"), `${sampleHeaders(number, "misc.test")}Hello\n`);
  renameSync(join(folder, ".new"), join(folder, String(number)));
}

function idsUpTo(length: number): string[] {
  return Array.from({ length }, (_, number) => sampleId(number));
}

function cpuSeconds(pid: number): number {
  const threads = readdirSync(`/proc/${pid}/task`);
  return (
    threads.reduce(
      (sum, thread) =>
        sum + Number.parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, "utf8"), 10),
      0,
    ) / 1e9
  );
}

const rescan: Trial = async ({ scale, rounds }) => {
  const files = Math.ceil(1e6 * scale);
  const directory = freshDirectory("run");
  for (let number = 0; number < files; number++) post(directory, number);
  execFileSync("sync", ["-f", directory]);
  const receiver = await sink(files, checksum(idsUpTo(files), 1), {});
  const run = [...NEWSPUMP, "run", "-c", writeConfig(directory, receiver.ports, SOURCE)];
  const first = await finish(run);
  await receiver.verify();
  const [reruns, finds]: [Usage[], Usage[]] = [[], []];
  for (let round = 0; round < rounds; round++) {
    reruns.push(await finish(run));
    finds.push(await finish(["find", join(directory, "spool"), "-printf", "%s"]));
  }
  const [rerun, find] = [summarise(reruns), summarise(finds)];
  const row = (name: string, { seconds, cpu }: Figures, met: boolean = true): string[] => [
    name,
    `${seconds.toFixed(1)} s${verdict(met)}`,
    `${cpu.toFixed(1)} s`,
  ];
  return table(
    [`A spool of ${count(files)} files`, "Time", "CPU", "Memory without the queue file"],
    [
      [...row("`run`, the first time", first), memoryFigure(first.unmapped)],
      [
        ...row("`run`, with nothing new", rerun, rerun.seconds <= 1.5 * find.seconds),
        memoryFigure(rerun.unmapped),
      ],
      [...row("`find -printf %s`, for scale", find), ""],
    ],
  );
};

const watch: Trial = async () => {
  const ids = idsUpTo(200);
  const directory = freshDirectory("run");
  mkdirSync(join(directory, "spool"));
  const receiver = await sink(ids.length, checksum(ids, 1), { times: true });
  const daemon = await measure([...NEWSPUMP, "daemon", "-c", writeConfig(directory, receiver.ports, SOURCE)]);
  await sleep(1500);
  const written: number[] = [];
  for (const number of ids.keys()) {
    post(directory, number);
    written.push(Number(process.hrtime.bigint()) / 1e6);
    await sleep(50);
  }
  await receiver.verify();
  const arrivals = await receiver.complete;
  const times = ids.map((id, place) => 1000 * (arrivals.get(id) as number) - (written[place] as number));
  await sleep(10_000);
  const before = cpuSeconds(daemon.pid);
  await sleep(20_000);
  const idle = (cpuSeconds(daemon.pid) - before) / 20;
  daemon.kill();
  await daemon.usage;
  return table(
    ["A daemon that watches a spool", "Median", "99th percentile"],
    [
      [
        "From a new file to the peer, with the 300 ms of `settle`",
        milliseconds(times, 0.5),
        milliseconds(times, 0.99),
      ],
      ["CPU while idle, over 20 s", `${(100 * idle).toFixed(2)}%`, ""],
    ],
  );
};

/** A daemon takes in one article from each of many directories, and then expiry removes them all. */
const directories: Trial = async ({ scale }) => {
  const rows: string[][] = [];
  for (const total of [10_000, 100_000].map((size) => Math.ceil(size * scale))) {
    const directory = freshDirectory("run");
    const folderOf = (number: number): string =>
      join(directory, "spool", String(number % 100), String(number));
    for (let number = 0; number < total; number++) {
      mkdirSync(folderOf(number), { recursive: true });
      writeFileSync(join(folderOf(number), "1"), `${sampleHeaders(number, "misc.test")}Hello\n`);
    }
    const receiver = await sink(total, checksum(idsUpTo(total), 1), {});
    const daemon = await measure([
      ...NEWSPUMP,
      "daemon",
      "-c",
      writeConfig(directory, receiver.ports, SOURCE),
    ]);
    await receiver.complete;
    const scanned = cpuSeconds(daemon.pid);
    for (let number = 0; number < total; number++) rmSync(folderOf(number), { recursive: true });
    await sleep(5000);
    const removed = cpuSeconds(daemon.pid) - scanned;
    daemon.kill();
    const { memory, unmapped } = await daemon.usage;
    await receiver.verify();
    rows.push([
      count(total),
      `${scanned.toFixed(1)} s`,
      `${removed.toFixed(1)} s`,
      megabytes(memory),
      megabytes(unmapped),
    ]);
  }
  return table(
    ["Directories", "CPU to take in", "CPU while they are removed", "Peak memory", "without the queue file"],
    rows,
  );
};

/** 500 articles a second to a good peer and to one that is down every other half minute, with a reload and a status each minute. */
const soak: Trial = async ({ scale }) => {
  const seconds = Math.ceil(900 * scale);
  const ids = idsUpTo(500 * seconds);
  const directory = freshDirectory("soak");
  mkdirSync(join(directory, "spool"));
  const [receiver, port] = [await sink(ids.length, checksum(ids, 1), {}), await freePort()];
  const config = writeConfig(directory, [...receiver.ports, port], SOURCE);
  const daemon = await measure([...NEWSPUMP, "daemon", "-c", config]);
  const rows: string[][] = [];
  let fickle: ReturnType<typeof launch> | undefined;
  for (let second = 0, start = performance.now(); second < seconds; second++) {
    for (let number = 500 * second; number < 500 * (second + 1); number++) post(directory, number);
    // Articles expire after two minutes.
    rmSync(join(directory, "spool", String(second / 2 - 60)), { recursive: true, force: true });
    if (second % 60 === 0)
      fickle = launch(
        [...NEWSPUMP, "sink", "--port", String(port), "--want", "50"],
        ["ignore", "ignore", "ignore"],
      );
    if (second % 60 === 30) fickle?.kill("SIGKILL");
    if (second % 60 === 10) process.kill(daemon.pid, "SIGHUP");
    if (second % 60 === 20) await finish([...NEWSPUMP, "status", "-c", config]);
    await sleep(start + 1000 * (second + 1) - performance.now());
    if ((second + 1) % 180 !== 0) continue;
    const memory =
      1024 * Number(/RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${daemon.pid}/status`, "utf8"))?.[1]);
    const queue = statSync(join(directory, "state/queue.mdb")).size;
    rows.push([
      String((second + 1) / 60),
      count(500 * (second + 1)),
      megabytes(memory),
      String(readdirSync(`/proc/${daemon.pid}/fd`).length),
      megabytes(queue),
    ]);
  }
  await receiver.verify();
  daemon.kill();
  await daemon.usage;
  return table(["Minute", "Articles", "Memory without mapped files", "Descriptors", "Queue file"], rows);
};

export const SPOOL_TRIALS: Record<string, Trial> = { rescan, watch, directories, soak };
