// Runs the feeders in turn on one workload.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { asFiles, type Corpus, corpus, forInn, writeList } from "./corpora.ts";
import { bare, type Feeder, innfeed, innxmit, newspump, peerName } from "./feeders.ts";
import { measure, quantile, ROOT, type Usage } from "./lab.ts";
import { behindTls, checksum, idOf, innd, isWanted, sink } from "./receivers.ts";
import { type Tuning, USUAL_TUNINGS, type Workload } from "./workloads.ts";

const LONGEST_RUN = 120_000;
const LONGEST_INNXMIT = 20_000;

export interface Figures {
  seconds: number;
  cpu: number;
  memory: number;
  unmapped: number;
  firstThread: number;
}

export interface Result {
  workload: Workload;
  offers: number;
  newspump: Figures;
  innfeed?: Figures & { tuning: Tuning };
  innxmit?: Figures;
  bare: Figures;
  /** Of the articles that the peers want, as sent to them all. */
  bytes: number;
}

class TooSlow extends Error {}

async function once(
  feeder: Feeder,
  workload: Workload,
  articles: Corpus,
  limit: number = LONGEST_RUN,
): Promise<Usage & { bytes: number }> {
  const ids = articles.lines.map(idOf);
  const plain =
    workload.receiver === "innd"
      ? await innd(ids)
      : await sink(ids.length, checksum(ids, workload.peers ?? 1), workload);
  const receiver = workload.receiver === "tls" ? await behindTls(plain, feeder !== newspump) : plain;
  try {
    const command = feeder(workload, articles, receiver.ports);
    if (workload.cold)
      execFileSync(join(ROOT, "bare"), [writeList(join(ROOT, "cold"), articles.lines)], {
        cwd: articles.spool,
      });
    const input =
      workload.input === "channel"
        ? articles.lines.map((line) => `${line} ${peerName(0)}\n`).join("")
        : undefined;
    const started = performance.now();
    const run = await measure(command, articles.spool);
    const timer = setTimeout(run.kill, limit);
    let seconds: number | undefined;
    if (input !== undefined) {
      // A channel runs until its input ends, so the time is that of the last article's arrival.
      run.stdin.write(input);
      await Promise.race([receiver.complete, run.usage]);
      seconds = (performance.now() - started) / 1000;
    }
    run.stdin.end();
    const usage = await run.usage;
    clearTimeout(timer);
    if (1000 * usage.seconds >= limit)
      throw new TooSlow(`${command.join(" ")} took more than ${limit / 1000} s`);
    if (usage.code !== 0) throw new Error(`${command.join(" ")} exited with ${usage.code}:\n${usage.errors}`);
    await receiver.verify();
    return { ...usage, seconds: seconds ?? usage.seconds, bytes: receiver.bytes?.() ?? 0 };
  } finally {
    receiver.stop();
  }
}

function unlessTooSlow(error: unknown): undefined {
  if (error instanceof TooSlow) return undefined;
  throw error;
}

export function summarise(runs: Usage[]): Figures {
  const median = (key: "seconds" | "cpu" | "firstThread"): number =>
    quantile(
      runs.map((run) => run[key]),
      0.5,
    );
  return {
    seconds: median("seconds"),
    cpu: median("cpu"),
    firstThread: median("firstThread"),
    memory: Math.max(...runs.map(({ memory }) => memory)),
    unmapped: Math.max(...runs.map(({ unmapped }) => unmapped)),
  };
}

/** Sends the articles that the peers want, from files, to the plain sink with no delay. */
async function bareLoop(workload: Workload, rounds: number): Promise<Pick<Result, "bare" | "bytes">> {
  const files = await corpus(asFiles(workload.corpus), workload.articles);
  const wanted = {
    ...files,
    lines: files.lines.filter((line) => isWanted(idOf(line), workload.want ?? 100)),
  };
  const plain = { ...workload, input: undefined, receiver: undefined, want: undefined, delay: undefined };
  // This also warms the page cache.
  const { bytes } = await once(bare, plain, wanted);
  const runs: Usage[] = [];
  for (let round = 0; round < rounds; round++) runs.push(await once(bare, plain, wanted));
  return { bare: summarise(runs), bytes };
}

export async function race(workload: Workload, rounds: number, alone: boolean): Promise<Result> {
  const articles = await corpus(workload.corpus, workload.articles);
  const innArticles = alone ? articles : await corpus(forInn(workload.corpus), workload.articles);
  const offers = workload.articles * (workload.peers ?? 1);
  // This also warms the page cache.
  await once(newspump, workload, articles);

  let best: { tuning: Tuning; seconds: number } | undefined;
  for (const tuning of alone ? [] : (workload.tunings ?? USUAL_TUNINGS)) {
    const usage = await once(
      innfeed(tuning),
      workload,
      innArticles,
      best && 1500 * best.seconds + 1000,
    ).catch(unlessTooSlow);
    if (usage && usage.seconds < (best?.seconds ?? Infinity)) best = { tuning, seconds: usage.seconds };
  }
  const simple = !workload.input && !workload.receiver && !workload.cold;
  const runs = { newspump: [] as Usage[], innfeed: [] as Usage[] };
  for (let round = 0; round < rounds; round++) {
    runs.newspump.push(await once(newspump, workload, articles));
    if (best) runs.innfeed.push(await once(innfeed(best.tuning), workload, innArticles));
  }
  const hasInnxmit = simple && !workload.peers && !alone;
  return {
    workload,
    offers,
    newspump: summarise(runs.newspump),
    innfeed: best && { ...summarise(runs.innfeed), tuning: best.tuning },
    innxmit: hasInnxmit
      ? await once(innxmit, workload, innArticles, LONGEST_INNXMIT).catch(unlessTooSlow)
      : undefined,
    ...(await bareLoop(workload, rounds)),
  };
}
