// Times whole processes that send a list to the sink, across a plain veth pair.
import { join } from "node:path";
import { type Article, type Corpus, corpus, kindOf, linkedCopies, warm, writeList } from "./corpora.ts";
import { bare, type Contestant, innfeed, type Job, newspump, type Tuning } from "./feeders.ts";
import { execute, SCRATCH, withHosts } from "./lab.ts";
import { measure, type Usage } from "./measure.ts";
import { BARE, INNFEED, inTurn, type Runs, type Turn } from "./rounds.ts";
import type { CpuRow, Options } from "./rows.ts";
import { isWanted, withSink } from "./sink.ts";

export interface CpuResult {
  row: CpuRow;
  /** To all peers together. */
  offers: number;
  tuning?: Tuning;
  runs: Runs<Usage>;
}

const TUNINGS: Record<"text" | "binary", Tuning[]> = {
  text: [
    [1, 20],
    [1, 200],
    [2, 50],
  ],
  binary: [
    [1, 5],
    [1, 20],
    [2, 20],
  ],
};
/** The sink reads only the last few kilobytes of a binary, to find its end. */
const BINARY_SKIP = 735_000;
const WORK_REMAINS = 75;

function run(row: CpuRow, job: Job, command: string[]): Promise<Usage> {
  if (row.cold) execute([join(SCRATCH, "bare"), writeList(join(SCRATCH, "cold"), job.articles)], job.spool);
  const skip = kindOf(row.corpus) === "binary" ? BINARY_SKIP : 0;
  return withSink(job.articles, { ...row, skip }, () => measure(command, job.spool));
}

async function runNewspump(row: CpuRow, job: Job, contestant: Contestant): Promise<Usage> {
  const command = [...newspump(contestant, job), ...(row.flags ?? [])];
  if (!row.queuedFirst) return run(row, job, command);
  const first = await measure([...command, "--patience", "0"], job.spool, WORK_REMAINS);
  const second = await run(row, job, command);
  return {
    seconds: first.seconds + second.seconds,
    cpu: first.cpu + second.cpu,
    memory: Math.max(first.memory, second.memory),
    unmapped: Math.max(first.unmapped, second.unmapped),
  };
}

/** Tries each on a third of the list. */
async function fastestTuning(row: CpuRow, whole: Job): Promise<Tuning> {
  const job = { ...whole, articles: whole.articles.slice(0, Math.ceil(whole.articles.length / 3)) };
  const tried: [Tuning, number][] = [];
  for (const tuning of row.tunings ?? TUNINGS[kindOf(row.corpus)])
    tried.push([tuning, (await run(row, job, innfeed(tuning, job))).seconds]);
  console.error(`  innfeed's settings: ${JSON.stringify(tried)}`);
  return tried.reduce((best, each) => (each[1] < best[1] ? each : best))[0];
}

export async function cpuRow(
  row: CpuRow,
  { contestants, alone, rounds, scale }: Options,
): Promise<CpuResult> {
  const plain = await corpus(row.corpus, scale);
  const own = row.directory ? linkedCopies(plain, Math.ceil(row.entries * scale)) : plain;
  const wire = row.corpus.endsWith("wire") ? own : await corpus(`${kindOf(row.corpus)}-wire`, scale);
  const length = row.directory ? own.articles.length : Math.ceil(row.entries * scale);
  const jobOf = ({ spool, site, articles }: Corpus): Job => ({
    spool,
    site,
    articles: Array.from({ length }, (_, place) => articles[place % articles.length] as Article),
    peers: row.peers,
    input: row.directory ? "directory" : undefined,
  });
  const job = jobOf(own);
  const wireJob = wire === own ? job : jobOf(wire);
  if (!row.cold) for (const each of new Set([own, wire])) warm(each);

  return withHosts({}, async () => {
    const turns = contestants.map((each): Turn<Usage> => [each.name, () => runNewspump(row, job, each)]);
    // innfeed takes any file with CRLF for wire format, and would send these without their last line.
    const innJob = row.corpus.endsWith("crlf") ? wireJob : job;
    const tuning = alone || row.queuedFirst ? undefined : await fastestTuning(row, innJob);
    if (tuning) turns.push([INNFEED, () => run(row, innJob, innfeed(tuning, innJob))]);
    // The bare loop asks nothing and waits for no reply, so it is no measure where that is the work.
    const wanted = { ...wireJob, articles: wireJob.articles.filter(({ id }) => isWanted(id, row.want)) };
    if (!row.delay && row.want !== 0) turns.push([BARE, () => run(row, wanted, bare(wanted))]);
    return { row, offers: length * (row.peers ?? 1), tuning, runs: await inTurn(rounds, turns) };
  });
}
