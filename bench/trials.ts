// Measurements that are no race to the last article. Each returns lines of Markdown.
import { closeSync, openSync, statSync, writeSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { corpus, writeList } from "./corpora.ts";
import { type Feeder, innfeed, newspump, peerName, writeConfig } from "./feeders.ts";
import {
  debianTool,
  freePort,
  freshDirectory,
  launch,
  listening,
  measure,
  NEWSPUMP,
  quantile,
  type Usage,
} from "./lab.ts";
import { checksum, idOf, sink } from "./receivers.ts";
import { count, megabytes, memoryFigure, table, verdict } from "./report.ts";

export type Trial = (options: TrialOptions) => Promise<string>;

export interface TrialOptions {
  rounds: number;
  scale: number;
}

export const milliseconds = (times: number[], share: number): string =>
  `${quantile(times, share).toFixed(2)} ms`;

export async function finish(command: string[], expected: number = 0): Promise<Usage> {
  const usage = await (await measure(command)).usage;
  if (usage.code !== expected)
    throw new Error(`${command.join(" ")} exited with ${usage.code}:\n${usage.errors}`);
  return usage;
}

async function startUp(): Promise<string> {
  const time = async (command: string[]): Promise<string> => {
    const times: number[] = [];
    for (let run = 0; run < 21; run++) times.push((await finish(command)).seconds);
    return `${quantile(times, 0.5).toFixed(3)} s`;
  };
  return table(
    ["Start-up", "Median of 21"],
    [
      ["`newspump --version`", await time([...NEWSPUMP, "--version"])],
      ["Node with an empty program", await time([process.execPath, "-e", ""])],
    ],
  );
}

async function latency({ scale }: TrialOptions): Promise<string> {
  const articles = await corpus("text-cnfs", Math.ceil(2000 * scale));
  const ids = articles.lines.map(idOf);
  const row = async (name: string, feeder: Feeder): Promise<string[]> => {
    const receiver = await sink(ids.length, checksum(ids, 1), { times: true });
    const run = await measure(feeder({ input: "channel" }, articles, receiver.ports));
    await sleep(1500);
    const written: number[] = [];
    for (const line of articles.lines) {
      written.push(Number(process.hrtime.bigint()) / 1e6);
      run.stdin.write(`${line} ${peerName(0)}\n`);
      await sleep(5);
    }
    await receiver.verify();
    const arrivals = await receiver.complete;
    run.stdin.end();
    await run.usage;
    const times = ids.map((id, place) => 1000 * (arrivals.get(id) as number) - (written[place] as number));
    return [name, milliseconds(times, 0.5), milliseconds(times, 0.99)];
  };
  const heading = [
    `From a line on the channel to the article at the peer (${count(ids.length)} lines, 5 ms apart)`,
    "Median",
    "99th percentile",
  ];
  return table(heading, [await row("newspump", newspump), await row("innfeed", innfeed([1, 20]))]);
}

/** The whole list is queued while the peer is down, and then sent. */
async function longQueue({ scale }: TrialOptions): Promise<string> {
  const { spool, lines } = await corpus("text-wire", Math.ceil(100_000 * scale));
  const rows: string[][] = [];
  for (const entries of [1e6 * scale, 1e7 * scale]) {
    const directory = freshDirectory("run");
    const list = join(directory, "list");
    function* ids(): Generator<string> {
      for (let number = 0; number < entries; number++) yield `<${number}.again@sample.example.net>`;
    }
    const fd = openSync(list, "w");
    let page: string[] = [];
    let number = 0;
    for (const id of ids()) {
      if (page.push(`${lines[number++ % lines.length]?.split(" ")[0]} ${id}\n`) < 10_000 && number < entries)
        continue;
      writeSync(fd, page.join(""));
      page = [];
    }
    closeSync(fd);
    const send = (port: number): string[] => [
      ...NEWSPUMP,
      "send",
      "-c",
      writeConfig(directory, [port]),
      "--to",
      peerName(0),
      "--state",
      join(directory, "state"),
      "--spool-root",
      spool,
      list,
    ];
    const queued = await finish([...send(await freePort()), "--patience", "0"], 75);
    const { size } = statSync(join(directory, "state/queue.mdb"));
    // The ids are made up, so an article that was wanted would count as missing.
    const receiver = await sink(entries, checksum(ids(), 1), { want: 0 });
    const sent = await finish(send(receiver.ports[0] as number));
    await receiver.verify();
    const each = ({ seconds }: Usage): string => `${((1e6 * seconds) / entries).toFixed(2)} µs`;
    rows.push([
      count(entries),
      each(queued),
      each(sent),
      memoryFigure(Math.max(queued.unmapped, sent.unmapped)),
      megabytes(size),
    ]);
  }
  return table(
    [
      "Entries queued, then offered (none wanted)",
      "To queue, each",
      "To offer, each",
      "Peak memory without the queue file",
      "Queue file",
    ],
    rows,
  );
}

interface DaemonRun {
  seconds: number;
  cpu: number;
  scrapes: number[];
}

/** A daemon that reads a list, timed to the last article's arrival. */
async function daemon(scale: number, peers: number, more: (port: number) => string): Promise<DaemonRun> {
  const { spool, lines } = await corpus("text-wire", Math.ceil(300_000 * scale));
  const directory = freshDirectory("run");
  const receiver = await sink(lines.length, checksum(lines.map(idOf), peers), { peers });
  const port = await freePort();
  const source = `[[sources]]\ntype = "batch"\npath = "${writeList(join(directory, "list"), lines)}"\nspool_root = "${spool}"\n`;
  const started = performance.now();
  const run = await measure([
    ...NEWSPUMP,
    "daemon",
    "-c",
    writeConfig(directory, receiver.ports, `${more(port)}\n${source}`),
  ]);
  let seconds: number | undefined;
  void Promise.race([receiver.complete, run.usage]).then(() => {
    seconds = (performance.now() - started) / 1000;
  });
  const scrapes: number[] = [];
  while (seconds === undefined) {
    const asked = performance.now();
    const answered = await new Promise((resolve) => {
      get(`http://127.0.0.1:${port}/metrics`, (response) =>
        response.resume().on("end", () => resolve(true)),
      ).on("error", () => resolve(false));
    });
    if (answered) scrapes.push(performance.now() - asked);
    await sleep(50);
  }
  await receiver.verify();
  run.kill();
  return { seconds, cpu: (await run.usage).cpu, scrapes };
}

async function metrics({ scale }: TrialOptions): Promise<string> {
  const { scrapes } = await daemon(scale, 8, (port) => `[metrics]\nlisten = ${port}`);
  return table(
    ["/metrics while feeding eight peers flat out", "Median", "Slowest"],
    [
      [
        `${scrapes.length} requests`,
        milliseconds(scrapes, 0.5),
        milliseconds(scrapes, 1) + verdict(Math.max(...scrapes) < 100),
      ],
    ],
  );
}

async function record({ rounds, scale }: TrialOptions): Promise<string> {
  const rows: string[][] = [];
  for (const peers of [1, 8]) {
    const runs: DaemonRun[][] = [[], []];
    // The difference is far less than the spread, so it takes more rounds than other trials.
    for (let round = 0; round < 6 * rounds; round++)
      runs[round % 2]?.push(
        await daemon(peers === 1 ? scale : scale / 3, peers, () =>
          round % 2 ? "" : "[outcomes]\nmax_size = 0",
        ),
      );
    const costs = (["seconds", "cpu"] as const).map((key) => {
      const [off = 0, on = 0] = runs.map((some) =>
        quantile(
          some.map((run) => run[key]),
          0.5,
        ),
      );
      return `${off.toFixed(2)} s to ${on.toFixed(2)} s, ${(100 * (on / off - 1)).toFixed(1)}%${verdict(on <= 1.05 * off)}`;
    });
    rows.push([`text, wire-format files, to ${peers === 1 ? "one peer" : "eight peers"}`, ...costs]);
  }
  return table([`What the record of outcomes costs a daemon (${3 * rounds} runs each)`, "Time", "CPU"], rows);
}

async function broker({ rounds, scale }: TrialOptions): Promise<string> {
  const program = debianTool("nats-server");
  if (!program) return "The broker was not measured: there is no nats-server (see test/lab/debian-tool).\n";
  const onBrokers = async (replicas: number): Promise<number> => {
    const directory = freshDirectory("brokers");
    const ports: number[] = [];
    while (ports.length < 2 * replicas) ports.push(await freePort());
    const routes = ports.slice(replicas).map((port) => `nats://127.0.0.1:${port}`);
    const servers = ports.slice(0, replicas).map((port, place) => {
      const cluster =
        replicas > 1
          ? ["--cluster_name", "bench", "--cluster", routes[place] as string, "--routes", routes.join(",")]
          : [];
      return launch(
        [
          program,
          "-js",
          "-a",
          "127.0.0.1",
          "-p",
          String(port),
          "-n",
          `n${place}`,
          "-sd",
          join(directory, String(place)),
          ...cluster,
        ],
        ["ignore", "ignore", "ignore"],
      );
    });
    await Promise.all(ports.slice(0, replicas).map(listening));
    // Time for the brokers to elect a leader.
    if (replicas > 1) await sleep(5000);
    const { seconds } = await daemon(
      scale,
      1,
      () => `[queue]\nurl = "nats://127.0.0.1:${ports[0]}"\nreplicas = ${replicas}`,
    );
    for (const server of servers) server.kill("SIGKILL");
    return seconds;
  };
  const times: number[][] = [[], [], []];
  for (let round = 0; round < rounds; round++) {
    times[0]?.push((await daemon(scale, 1, () => "")).seconds);
    times[1]?.push(await onBrokers(1));
    times[2]?.push(await onBrokers(3));
  }
  const medians = times.map((each) => quantile(each, 0.5));
  const rows = ["embedded", "one broker", "three brokers, three replicas"].map((name, place) => {
    const seconds = medians[place] as number;
    return [
      name,
      count((300_000 * scale) / seconds),
      `${Math.round((100 * (medians[0] as number)) / seconds)}%${verdict(0.7 * seconds <= (medians[0] as number))}`,
    ];
  });
  return table(["Queue of a daemon (text, wire-format files)", "Offers/s", "Of embedded"], rows);
}

export const TRIALS: Record<string, Trial> = {
  start: startUp,
  latency,
  "long-queue": longQueue,
  metrics,
  record,
  broker,
};
