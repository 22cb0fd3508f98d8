// Feeds real innd across a long link: the rate of a backlog, and the delay of fresh articles.
// Both feeders run as innd's channel would, and find their backlog waiting when they start.
import { join } from "node:path";
import type { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { type Article, corpus, warm } from "./corpora.ts";
import { innfeed, type Job, newspump, peerName, type Tuning } from "./feeders.ts";
import { type Arrival, type Innd, startInnd } from "./innd.ts";
import { launch, SCRATCH, waitFor, withHosts } from "./lab.ts";
import { tailOf } from "./measure.ts";
import { INNFEED, inTurn, type Runs, type Turn } from "./rounds.ts";
import type { FreshRow, LinkRow, Options } from "./rows.ts";

export interface LinkRun {
  /** Articles a second, from the start of the process. */
  rate: number;
  /** At the end. */
  connections: number;
}

export interface LinkResult {
  row: LinkRow;
  runs: Runs<LinkRun>;
}

export interface FreshResult {
  row: FreshRow;
  /** How many seconds an article was waited for. */
  patience: number;
  /** The seconds that each article took, or null if that was longer. */
  runs: Runs<(number | null)[]>;
}

interface Feed {
  innd: Innd;
  /** When the feeder was started. */
  started: number;
  /** Writes its line to the feeder, and returns the time. */
  post(article: Article): number;
}

const ROUND_TRIP = 100;
const INNFEED_CONNECTIONS = 16;
/** A backlog goes faster with a wide window, and a fresh article sooner with innfeed's default. */
const INNFEED_WINDOWS = { link: 200, fresh: 20 };
const BACKLOG = 150_000;
/** By how many bytes innd's count of an article may differ from its size in wire format. */
const SIZE_TOLERANCE = 100;
const FRESH_ARTICLES = 9;
/** In milliseconds. It is no multiple of the round trip, so that articles meet each phase of it. */
const FRESH_SPACING = 1037;

function turnsOf<T>(
  { contestants, alone }: Options,
  job: Job,
  tuning: Tuning,
  run: (command: string[]) => Promise<T>,
): Turn<T>[] {
  const turns = contestants.map((each): Turn<T> => [each.name, () => run(newspump(each, job))]);
  return alone ? turns : [...turns, [INNFEED, () => run(innfeed(tuning, job))]];
}

/** Each run has new hosts and a new innd, so that neither TCP nor the history remembers an earlier one. */
function withFeed<T>(
  { limit, loss }: Pick<LinkRow, "limit" | "loss">,
  command: string[],
  backlog: Article[],
  watch: (feed: Feed) => Promise<T>,
): Promise<T> {
  return withHosts({ roundTrip: ROUND_TRIP, loss }, async () => {
    const innd = await startInnd(join(SCRATCH, "innd"), 1_000_000, limit);
    const posted: Article[] = [];
    const started = Date.now();
    const feeder = launch("near", command, { stdio: ["pipe", "ignore", "pipe"] });
    const errors = tailOf(feeder.stderr as Readable);
    // An early exit is reported below.
    feeder.stdin?.on("error", () => {});
    const post = (article: Article): number => {
      posted.push(article);
      feeder.stdin?.write(`${article.reference} ${article.id} ${peerName(0)}\n`);
      return Date.now();
    };
    const result = await watch({ innd, started, post });
    const exit = feeder.exitCode ?? feeder.signalCode;
    if (exit !== null) throw new Error(`it exited with ${exit}:\n${errors()}`);
    const arrivals = innd.arrivals();
    if (arrivals.size === 0) throw new Error(`no article arrived:\n${errors()}`);
    check(arrivals, backlog, posted);
    return result;
  });
}

function check(arrivals: Map<string, Arrival>, backlog: Article[], posted: Article[]): void {
  const sizes = new Map([...backlog, ...posted].map(({ id, size }) => [id, size]));
  for (const [id, { size }] of arrivals) {
    if (Math.abs(size - (sizes.get(id) ?? Infinity)) > SIZE_TOLERANCE)
      throw new Error(
        `innd stored ${size} bytes as ${id}, of which the feeder had ${sizes.get(id) ?? "none"}`,
      );
  }
  if (backlog.length > 0 && backlog.every(({ id }) => arrivals.has(id)))
    throw new Error("the backlog ran out before the end");
}

export async function linkRow(row: LinkRow, options: Options): Promise<LinkResult> {
  const text = await corpus("text-cnfs", options.scale);
  warm(text);
  const job: Job = { ...text, articles: text.articles.slice(0, BACKLOG), input: "channel" };
  const seconds = Math.max(3, 30 * options.scale);
  const run = (command: string[]): Promise<LinkRun> =>
    withFeed(row, command, job.articles, async ({ innd, started }) => {
      await sleep(1000 * seconds);
      const inTime = [...innd.arrivals().values()].filter(({ time }) => time <= started + 1000 * seconds);
      return { rate: inTime.length / seconds, connections: innd.connections() };
    });
  const tuning: Tuning = [row.limit ?? INNFEED_CONNECTIONS, INNFEED_WINDOWS.link];
  return { row, runs: await inTurn(options.rounds, turnsOf(options, job, tuning, run)) };
}

export async function freshRow(row: FreshRow, options: Options): Promise<FreshResult> {
  const { scale } = options;
  const text = await corpus("text-cnfs", scale);
  const waiting = row.backlog && (await corpus(row.backlog, scale));
  if (waiting) warm(waiting);
  // Corpora number their ids alike, so fresh articles come from the end of one, and a backlog from the start.
  const count = row.quiet ? 1 : Math.max(3, Math.ceil(FRESH_ARTICLES * scale));
  const [first, ...fresh] = text.articles.slice(-1 - count) as [Article, ...Article[]];
  const job: Job = {
    spool: (waiting ?? text).spool,
    site: text.site,
    articles: waiting?.articles.slice(0, Math.min(BACKLOG, text.articles.length - 1 - count)) ?? [],
    input: "channel",
    maxConnections: row.maxConnections,
  };
  const patience = Math.max(3, 20 * scale);
  const run = (command: string[]): Promise<(number | null)[]> =>
    withFeed({}, command, job.articles, async ({ innd, post }) => {
      if (!waiting) post(first);
      if (!(await waitFor(30, () => innd.arrivals().size > 0))) return [];
      // Behind a backlog, a feeder gets time to open its connections and fill its windows.
      await sleep(1000 * scale * (row.quiet ?? (waiting ? 10 : 1)));
      const posted: [id: string, time: number][] = [];
      for (const article of fresh) {
        await sleep(FRESH_SPACING);
        posted.push([article.id, post(article)]);
      }
      const delays = (): (number | null)[] => {
        const arrivals = innd.arrivals();
        return posted.map(([id, time]) => {
          const delay = ((arrivals.get(id)?.time ?? Infinity) - time) / 1000;
          return delay <= patience ? delay : null;
        });
      };
      // Reading the log takes CPU from the link, so it waits until most articles should be there.
      await sleep(FRESH_SPACING);
      await waitFor(patience - FRESH_SPACING / 1000, () => !delays().includes(null));
      return delays();
    });
  const turns = turnsOf(
    options,
    job,
    [row.maxConnections ?? INNFEED_CONNECTIONS, INNFEED_WINDOWS.fresh],
    run,
  );
  return { row, patience, runs: await inTurn(options.rounds, turns) };
}
