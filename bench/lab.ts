// The benchmark's directories, its C programs, and the two hosts on which everything runs.
import { type ChildProcess, execFileSync, type SpawnOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdirSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";

const LAB = `bench-${process.pid}`;
const FAR_LAB = resolve("test/lab/far-lab");
export const INN_LAB = resolve("test/lab/inn-lab");
/** Holds what is kept between runs: corpora and results. */
export const ROOT = resolve(process.env.NEWSPUMP_BENCH_DIR ?? "/var/tmp/newspump-bench");
/** Holds what is this process's alone. */
export const SCRATCH = join(ROOT, LAB);

export const ADDRESSES = { near: "192.0.2.1", far: "192.0.2.2" };
export type Host = keyof typeof ADDRESSES;
/** Of the first peer. Nothing else runs on the far host, so every port is free. */
export const PORT = 11_900;

export interface Link {
  /** In milliseconds. Without it, the link is a plain veth pair. */
  roundTrip?: number;
  /** In percent of the packets, in each direction. */
  loss?: number;
}

/** With the lock, the lab is never taken down while it is still being made. */
const LOCKED_FAR_LAB = ["flock", "--close", SCRATCH, FAR_LAB];

/** Returns a function that cleans up and waits for that. If it is never called, the process's end cleans up. */
export function prepare(): () => Promise<void> {
  mkdirSync(SCRATCH, { recursive: true });
  // It waits for the end of its stdin in a session of its own, so it works after any signal, even SIGKILL.
  const script = 'scratch=$1; shift; read -r _; "$@"; rm -rf "$scratch"';
  const cleaner = spawn("sh", ["-c", script, "sh", SCRATCH, ...LOCKED_FAR_LAB, "down", LAB], {
    detached: true,
    stdio: ["pipe", "ignore", "inherit"],
  });
  // Node parses that file at every start, which takes 60 ms. Nothing here needs it.
  delete process.env.NODE_EXTRA_CA_CERTS;
  for (const name of ["sink", "measure", "bare"])
    execute(["cc", "-O3", "-march=native", "-w", "-o", join(SCRATCH, name), `bench/c/${name}.c`]);
  execute([INN_LAB, "unpack"]);
  return async () => {
    cleaner.stdin.end();
    await once(cleaner, "exit");
  };
}

export function execute([program = "", ...args]: string[], cwd?: string): string {
  return execFileSync(program, args, { encoding: "utf8", stdio: "pipe", cwd });
}

/** Anyone may write in it, since INN's programs run as the news user. */
export function emptyDirectory(directory: string): string {
  rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
  mkdirSync(directory, { recursive: true });
  chmodSync(directory, 0o777);
  return directory;
}

export function on(host: Host, command: string[]): string[] {
  return ["ip", "netns", "exec", `${LAB}-${host}`, ...command];
}

/** The process ends with its host, at the latest. */
export function launch(host: Host, command: string[], options: SpawnOptions): ChildProcess {
  const [program = "", ...args] = on(host, command);
  return spawn(program, args, options);
}

export async function withHosts<T>({ roundTrip = 0, loss = 0 }: Link, work: () => Promise<T>): Promise<T> {
  try {
    execute([...LOCKED_FAR_LAB, "up", LAB, String(roundTrip), String(loss)]);
    // Every feeder gets the same congestion control, whatever this machine's default is.
    execute(on("near", ["sysctl", "-w", "net.ipv4.tcp_congestion_control=reno"]));
    return await work();
  } finally {
    execute([...LOCKED_FAR_LAB, "down", LAB]);
  }
}

/** Whether `done` came true within the time. */
export async function waitFor(seconds: number, done: () => boolean): Promise<boolean> {
  for (const end = performance.now() + 1000 * seconds; !done(); await sleep(100))
    if (performance.now() > end) return false;
  return true;
}

export function jsonLines(stream: Readable, program: string): <T>() => Promise<T> {
  const lines = createInterface({ input: stream })[Symbol.asyncIterator]();
  return async () => {
    const { value, done } = await lines.next();
    if (done) throw new Error(`${program} ended too soon`);
    return JSON.parse(value);
  };
}
