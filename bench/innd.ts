// Runs real innd on the far host, and reads from its log what arrived and when.
import { closeSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ADDRESSES, emptyDirectory, execute, INN_LAB, launch, on, PORT, waitFor } from "./lab.ts";

export interface Arrival {
  /** As from `Date.now`. */
  time: number;
  /** By innd's count, which has its additions to the headers, and neither doubled dots nor the last line. */
  size: number;
}

export interface Innd {
  /** By message-id. Throws if innd has rejected an article. */
  arrivals(): Map<string, Arrival>;
  /** How many connections are open to it. */
  connections(): number;
  /** It is not needed unless the site is to be kept. */
  stop(): void;
}

const DAY = 86_400_000;

export function keyLines(settings: object): string {
  return Object.entries(settings)
    .map(([key, value]) => `${key}: ${value}\n`)
    .join("");
}

/**
 * innd turns away connections beyond `limit` with a 400. That is set in inn.conf, since INN 2.7 never applies the
 * max-connections of incoming.conf: CHANcount_active returns at once for a connection that it has not counted.
 * maxconnections includes the one that is turned away.
 */
export async function startInnd(site: string, kibibytes: number, limit: number = 50): Promise<Innd> {
  execute(["env", `CYCBUFF_KB=${kibibytes}`, INN_LAB, "init", emptyDirectory(site), String(PORT), "cnfs"]);
  const conf = join(site, "etc/inn.conf");
  writeFileSync(
    conf,
    readFileSync(conf, "utf8").replace("127.0.0.1", ADDRESSES.far) + keyLines({ maxconnections: limit + 1 }),
  );
  writeFileSync(
    join(site, "etc/incoming.conf"),
    `streaming: true\npeer near {\nhostname: "${ADDRESSES.near}"\n}\n`,
  );
  const output = openSync(join(site, "innd.out"), "w");
  // With -u, the log is not buffered.
  launch("far", [INN_LAB, "run", site, "innd", "-f", "-u"], {
    stdio: ["ignore", output, output],
    env: { ...process.env, TZ: "UTC" },
  });
  closeSync(output);
  if (!(await waitFor(20, greets)))
    throw new Error(`innd does not answer:\n${readFileSync(join(site, "innd.out"), "utf8")}`);
  const connections = (): number =>
    execute(on("far", ["ss", "-Htn", "state", "established"])).split("\n").length - 1;
  // The call above must not count against the peer's limit.
  await waitFor(5, () => connections() === 0);
  return {
    arrivals: () => readArrivals(join(site, "log/news")),
    connections,
    stop: () => execute([INN_LAB, "stop", site]),
  };
}

/** Calls from the near host, which also shows that the link is up, and spares the feeder the wait for ARP. */
function greets(): boolean {
  try {
    const call = `head -n 1 </dev/tcp/${ADDRESSES.far}/${PORT}`;
    return execute(on("near", ["timeout", "5", "bash", "-c", call])).startsWith("200");
  } catch {
    return false;
  }
}

/** A line is like "Jan  2 03:04:05.678 + relay.example.net <id> 3000 batch". */
function readArrivals(log: string): Map<string, Arrival> {
  const arrivals = new Map<string, Arrival>();
  const now = Date.now();
  for (const line of readFileSync(log, "latin1").split("\n").slice(0, -1)) {
    const [clock, code, , id = "", size] = line.slice(7).split(" ");
    if (code !== "+") throw new Error(`innd did not accept an article: ${line}`);
    const timeOfDay = Date.parse(`1970-01-01T${clock}Z`);
    // The line has no year, so it is dated by the nearest moment with that time of day.
    arrivals.set(id, { time: timeOfDay + DAY * Math.round((now - timeOfDay) / DAY), size: Number(size) });
  }
  return arrivals;
}
