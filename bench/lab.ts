// The benchmark's working directory, its C programs, and the processes that it starts.
import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, rmSync } from "node:fs";
import { type AddressInfo, connect, createServer } from "node:net";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import type { Readable, Writable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";

export const ROOT = process.env.NEWSPUMP_BENCH_DIR ?? "/var/tmp/newspump-bench";
export const NEWSPUMP = [process.execPath, resolve("bin/newspump.js")];
export const INN_LAB = resolve("test/lab/inn-lab");

// Node parses that file at every start, which takes 60 ms. Nothing here needs it.
delete process.env.NODE_EXTRA_CA_CERTS;

const children = new Set<ChildProcess>();
process.on("exit", () => {
  for (const child of children) child.kill();
});

export function compile(): void {
  mkdirSync(ROOT, { recursive: true });
  for (const name of ["sink", "measure", "bare"]) {
    execFileSync("cc", ["-O3", "-march=native", "-w", "-o", join(ROOT, name), `bench/c/${name}.c`]);
  }
}

export function freshDirectory(name: string): string {
  const directory = join(ROOT, name);
  rmSync(directory, { recursive: true, force: true });
  mkdirSync(directory, { recursive: true });
  return directory;
}

export function innLab(args: string[], env: Record<string, string> = {}): string {
  return execFileSync(INN_LAB, args, { env: { ...process.env, ...env }, encoding: "utf8" });
}

/** Undefined if it is not there. */
export function debianTool(name: string): string | undefined {
  try {
    return execFileSync("test/lab/debian-tool", [name], { encoding: "utf8" }).trim();
  } catch {
    return undefined;
  }
}

export function launch(
  [program = "", ...args]: string[],
  stdio: ("pipe" | "ignore" | "inherit")[],
  cwd?: string,
): ChildProcess {
  const child = spawn(program, args, { stdio, cwd });
  children.add(child);
  child.on("exit", () => children.delete(child));
  return child;
}

export function jsonLines(stream: Readable): <T>() => Promise<T | undefined> {
  const lines = createInterface({ input: stream })[Symbol.asyncIterator]();
  return async () => {
    const { value, done } = await lines.next();
    return done ? undefined : JSON.parse(value);
  };
}

export interface Usage {
  seconds: number;
  cpu: number;
  /** Peak resident bytes, mapped files and all. */
  memory: number;
  /** The same without the queue's mapped file, as sampled. */
  unmapped: number;
  /** The CPU seconds of its first thread, which for newspump is the event loop, as last sampled. */
  firstThread: number;
  code: number;
  errors: string;
}

export interface Measured {
  pid: number;
  stdin: Writable;
  kill(): void;
  usage: Promise<Usage>;
}

/** Samples a process's resident memory, the queue's mapped file aside, and the CPU time of its first thread. */
function sample(pid: number): { stop(): Pick<Usage, "unmapped" | "firstThread"> } {
  const read = (file: string): string => readFileSync(`/proc/${pid}/${file}`, "utf8");
  const field = (text: string, name: string): number =>
    1024 * Number(new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(text)?.[1] ?? 0);
  let [samples, anonymous, files, firstThread] = [0, 0, 0, 0];
  const timer = setInterval(() => {
    try {
      anonymous = Math.max(anonymous, field(read("status"), "RssAnon"));
      firstThread = Number.parseInt(read("schedstat"), 10) / 1e9;
      // smaps is slow enough to disturb the race, and the program's own files hardly change.
      if (++samples % 10 !== 6) return;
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
  return {
    stop() {
      clearInterval(timer);
      return { unmapped: anonymous + files, firstThread };
    },
  };
}

export async function measure(command: string[], cwd?: string): Promise<Measured> {
  const child = launch([join(ROOT, "measure"), ...command], ["pipe", "ignore", "pipe", "pipe"], cwd);
  const next = jsonLines(child.stdio[3] as Readable);
  const pid = (await next<number>()) as number;
  let errors = "";
  child.stderr?.on("data", (text) => {
    errors = (errors + text).slice(-2000);
  });
  const sampler = sample(pid);
  const usage = next<Usage>().then((used) => ({ ...(used as Usage), ...sampler.stop(), errors }));
  const stdin = (child.stdin as Writable).on("error", () => {});
  return { pid, stdin, usage, kill: () => child.exitCode === null && process.kill(pid) };
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await new Promise((done) => server.close(done));
  return port;
}

export async function listening(port: number): Promise<void> {
  for (let attempt = 0; attempt < 200; attempt++) {
    const socket = connect(port, "127.0.0.1");
    const connected = await once(socket, "connect").then(
      () => true,
      () => false,
    );
    socket.destroy();
    if (connected) return;
    await sleep(50);
  }
  throw new Error(`nothing listens on port ${port}`);
}

export function quantile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[
    Math.min(values.length - 1, Math.floor(share * values.length))
  ] as number;
}
