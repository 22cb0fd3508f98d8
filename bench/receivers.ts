// Where the articles go. Each receiver checks for itself that they all came.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { debianTool, freePort, freshDirectory, innLab, jsonLines, launch, listening, ROOT } from "./lab.ts";

export interface Receiver {
  ports: number[];
  /** Resolves when every article has been settled, with when each came if that was asked for. */
  complete: Promise<Map<string, number>>;
  /** Throws unless every article came, once. */
  verify(): Promise<void>;
  /** After `verify`: how many bytes came, if it counts them. */
  bytes?(): number;
  stop(): void;
}

export interface SinkOptions {
  peers?: number;
  want?: number;
  delay?: number;
  times?: boolean;
}

export const idOf = (line: string): string => line.split(" ")[1] as string;

// These three are as bench/c/sink.c has them.

function hashOf(id: string): number {
  let hash = 2_166_136_261;
  for (let at = 0; at < id.length; at++) hash = Math.imul(hash ^ id.charCodeAt(at), 16_777_619);
  return hash;
}

export function isWanted(id: string, percent: number): boolean {
  return (hashOf(id) >>> 8) % 100 < percent;
}

export function checksum(ids: Iterable<string>, peers: number): number {
  let sum = 0;
  for (const id of ids) {
    sum = (sum + hashOf(id)) | 0;
  }
  return Math.imul(sum, peers * peers) >>> 0;
}

export async function sink(
  count: number,
  sum: number,
  { peers = 1, want = 100, delay = 0, times }: SinkOptions,
): Promise<Receiver> {
  const args = [peers, count * peers, want, delay, ...(times ? ["times"] : [])].map(String);
  const child = launch([join(ROOT, "sink"), ...args], ["ignore", "pipe", "inherit"]);
  const next = jsonLines(child.stdout as Readable);
  const ports = (await next<number[]>()) as number[];
  let arrived: number | undefined;
  let bytes = 0;
  const collect = async (): Promise<Map<string, number>> => {
    const arrivals = new Map<string, number>();
    for (;;) {
      const line = await next<{ id?: string; at: number; sum?: number; bytes?: number }>();
      bytes = line?.bytes ?? 0;
      arrived = line?.sum;
      if (line?.id === undefined) return arrivals;
      arrivals.set(line.id, line.at);
    }
  };
  const complete = collect();
  return {
    ports,
    complete,
    async verify() {
      await Promise.race([complete, sleep(5000, undefined, { ref: false })]);
      if (arrived !== sum)
        throw new Error(`the sink got ${arrived === undefined ? "too few" : "the wrong"} articles`);
    },
    bytes: () => bytes,
    stop: () => child.kill(),
  };
}

export async function innd(ids: string[]): Promise<Receiver> {
  const site = freshDirectory("receiver");
  const port = await freePort();
  innLab(["init", site, String(port), "cnfs"], { CYCBUFF_KB: String(7 * ids.length + 65_536) });
  innLab(["start", site]);
  return {
    ports: [port],
    complete: new Promise(() => {}),
    async verify() {
      innLab(["run", site, "ctlinnd", "-s", "flush", "batch"]);
      const stored = readFileSync(join(site, "outgoing/batch"), "latin1").trimEnd().split("\n").map(idOf);
      if (checksum(stored, 1) !== checksum(ids, 1))
        throw new Error(`innd stored ${stored.length} of ${ids.length} articles`);
    },
    stop: () => innLab(["stop", site]),
  };
}

/** Puts TLS in front of a receiver. With `andOff`, a second stunnel takes it off again, for a feeder that has none. */
export async function behindTls(inner: Receiver, andOff: boolean): Promise<Receiver> {
  const directory = freshDirectory("tls");
  const pem = join(directory, "server.pem");
  const request =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1";
  execFileSync("openssl", [...request.split(" "), "-keyout", join(directory, "key.pem"), "-out", pem], {
    stdio: "ignore",
  });
  const roles = [`cert = ${pem}\nkey = ${directory}/key.pem`, ...(andOff ? ["client = yes"] : [])];
  const stops = [inner.stop];
  let { ports } = inner;
  for (const role of roles) {
    const accepts = new Set<number>();
    while (accepts.size < ports.length) accepts.add(await freePort());
    const services = [...accepts].map(
      (accept, place) =>
        `[${accept}]\naccept = 127.0.0.1:${accept}\nconnect = 127.0.0.1:${ports[place]}\n${role}\n`,
    );
    ports = [...accepts];
    const file = join(directory, `${ports[0]}.conf`);
    writeFileSync(file, `foreground = quiet\nsyslog = no\npid =\n${services.join("")}`);
    const child = launch([debianTool("stunnel4") as string, file], ["ignore", "ignore", "ignore"]);
    stops.push(() => child.kill());
    for (const port of ports) await listening(port);
  }
  return {
    ...inner,
    ports,
    stop() {
      for (const stop of stops) stop();
    },
  };
}
