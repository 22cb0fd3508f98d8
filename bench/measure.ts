// Runs a feeder on the near host, and measures what the whole process uses.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { jsonLines, launch, SCRATCH } from "./lab.ts";

export interface Usage {
  seconds: number;
  cpu: number;
  /** Peak resident bytes, mapped files and all. */
  memory: number;
  /** The same without the queue's mapped file, as sampled. */
  unmapped: number;
}

/** In seconds. A feeder that takes longer is taken to hang. */
const LONGEST_RUN = 180;

/** Samples a process's resident memory, the queue's mapped file aside. The function returns the peak, and stops. */
function sampleMemory(pid: number): () => number {
  const read = (file: string): string => readFileSync(`/proc/${pid}/${file}`, "utf8");
  const field = (text: string, name: string): number =>
    1024 * Number(new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(text)?.[1] ?? 0);
  let [samples, anonymous, files] = [0, 0, 0];
  const timer = setInterval(() => {
    try {
      anonymous = Math.max(anonymous, field(read("status"), "RssAnon"));
      // smaps is slow enough to disturb the run, and the program's own files hardly change.
      if (++samples % 10 !== 2) return;
      const mappings = read("smaps").split(/^(?=[0-9a-f]+-)/m);
      const own = mappings.filter((mapping) => !/^.*queue\.mdb/.test(mapping));
      files = Math.max(
        files,
        own.reduce((sum, mapping) => sum + field(mapping, "Rss") - field(mapping, "Anonymous"), 0),
      );
    } catch {
      // It has just ended.
    }
  }, 100);
  return () => {
    clearInterval(timer);
    return anonymous + files;
  };
}

export async function measure(command: string[], cwd: string, expectedCode: number = 0): Promise<Usage> {
  const child = launch("near", [join(SCRATCH, "measure"), ...command], {
    stdio: ["ignore", "ignore", "pipe", "pipe"],
    cwd,
  });
  const errors = tailOf(child.stderr as Readable);
  const next = jsonLines(child.stdio[3] as Readable, "measure");
  const pid = await next<number>();
  const peak = sampleMemory(pid);
  const timer = setTimeout(() => process.kill(pid, "SIGKILL"), 1000 * LONGEST_RUN);
  const { code, ...usage } = await next<Omit<Usage, "unmapped"> & { code: number }>();
  clearTimeout(timer);
  const unmapped = peak();
  if (code !== expectedCode)
    throw new Error(`${command.join(" ")} exited with ${code} after ${usage.seconds} s:\n${errors()}`);
  return { ...usage, unmapped };
}

/** The function returns the last of what has come so far. */
export function tailOf(stream: Readable): () => string {
  let tail = "";
  stream.on("data", (text) => {
    tail = (tail + text).slice(-2000);
  });
  return () => tail;
}
