// Runs c/sink.c on the far host, and checks what it got.
import { join } from "node:path";
import type { Readable } from "node:stream";
import type { Article } from "./corpora.ts";
import { ADDRESSES, jsonLines, launch, PORT, SCRATCH } from "./lab.ts";

export interface SinkOptions {
  peers?: number;
  /** The percentage of the articles that it wants. */
  want?: number;
  /** For how many milliseconds it holds each reply. */
  delay?: number;
  /** How many bytes of each article it counts without reading them. */
  skip?: number;
}

interface Totals {
  settled: number;
  sum: number;
  bytes: number;
}

// These three compute what c/sink.c does.

function hashOf(id: string): number {
  let hash = 2_166_136_261;
  for (let at = 0; at < id.length; at++) hash = Math.imul(hash ^ id.charCodeAt(at), 16_777_619);
  return hash;
}

export function isWanted(id: string, percent: number = 100): boolean {
  return (hashOf(id) >>> 8) % 100 < percent;
}

function totalsOf(articles: Article[], { peers = 1, want }: SinkOptions): Totals {
  let [sum, bytes] = [0, 0];
  for (const { id, size } of articles) {
    sum = (sum + hashOf(id)) | 0;
    if (isWanted(id, want)) bytes += size;
  }
  return { settled: peers * articles.length, sum: Math.imul(sum, peers * peers) >>> 0, bytes: peers * bytes };
}

/** Throws unless each peer got exactly these articles while `feed` ran. */
export async function withSink<T>(
  articles: Article[],
  options: SinkOptions,
  feed: () => Promise<T>,
): Promise<T> {
  const { peers = 1, want = 100, delay = 0, skip = 0 } = options;
  const child = launch("far", [join(SCRATCH, "sink"), ...[PORT, peers, want, delay].map(String)], {
    stdio: ["pipe", "pipe", "inherit"],
    env: { ...process.env, SINK_ADDRESS: ADDRESSES.far, SINK_SKIP: String(skip) },
  });
  const closed = new Promise((resolve) => child.on("close", resolve));
  const next = jsonLines(child.stdout as Readable, "the sink");
  await next();
  const result = await feed().finally(() => child.stdin?.end());
  const [got, expected] = [await next<Totals>(), totalsOf(articles, options)].map((each) =>
    JSON.stringify(each),
  );
  await closed;
  if (got !== expected) throw new Error(`the sink got ${got}, and should have got ${expected}`);
  return result;
}
