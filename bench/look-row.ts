// What it costs to look at a large site: how long each view or command takes, and how long it holds up the daemon.
import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { DAY } from "../src/base/units.ts";
import { jsonLines, RecordDirectory } from "../src/outcomes/record-directory.ts";
import { addDelay, addReason, lineOf, type TotalsLine, zeroTotals } from "../src/outcomes/totals.ts";
import { dateOf, SLOT, slotName } from "../src/outcomes/totals-files.ts";
import { corpus, writeList } from "./corpora.ts";
import { peerName } from "./feeders.ts";
import { ADDRESSES, emptyDirectory, execute, launch, PORT, SCRATCH, waitFor, withHosts } from "./lab.ts";
import { inTurn, type Runs, type Turn } from "./rounds.ts";
import type { LookRow, Options } from "./rows.ts";

export interface LookResult {
  row: LookRow;
  /** By view or command. `held` is the longest that the daemon's event loop was held meanwhile. */
  runs: Runs<{ seconds: number; held: number }>;
}

const PAGE_PORT = 11_990;
const VIEWS = { "The page": "/", "A peer's page": "/?peer=p0", "A scrape": "/metrics" };

/** Every peer has been busy all year, with a wide spread of delays and ten reasons for rejecting. */
function writeYear(state: string, peers: string[]): void {
  const totals = {
    ...zeroTotals(),
    accepted: 9000,
    refused: 90_000,
    rejected: 100,
    bytes: 1e9,
    deferrals: 5,
  };
  for (let delay = 10; delay < 1e6; delay *= 1.2) addDelay(totals, delay, 140);
  for (const reason of "abcdefghij")
    addReason(totals, `439 Rule ${reason} "..."`, 10, `439 Rule ${reason} "misc.test"`);
  const lines = (time: number): TotalsLine[] => peers.map((peer) => lineOf(time, peer, totals));
  const record = new RecordDirectory(state);
  record.prepare(() => 0);
  const open = Date.parse(dateOf(Date.now() - 2 * DAY));
  for (let time = open - 1; time > open - 363 * DAY; time -= DAY)
    record.replace(`${dateOf(time)}.day`, jsonLines(lines(time)));
  for (let time = open; time < Date.now(); time += SLOT)
    record.replace(slotName(time, "past"), jsonLines(lines(time)));
}

export async function lookRow(row: LookRow, { contestants, rounds, scale }: Options): Promise<LookResult> {
  const { command = [] } = contestants[0] ?? {};
  const { spool, articles } = await corpus("text-wire", scale);
  const entries = articles.slice(0, Math.ceil(scale * row.entries));
  const directory = emptyDirectory(join(SCRATCH, "run"));
  const config = join(directory, "feeds.toml");
  const peers = Array.from({ length: row.peers }, (_, place) => peerName(place));
  // Nothing listens on the next port, so half of the peers keep their backlog.
  const tables = peers.map(
    (peer, place) => `[peers.${peer}]\nurl = "${ADDRESSES.far}:${PORT + (place % 2)}"\n`,
  );
  const source = `type = "batch"\npath = "${writeList(join(directory, "list"), entries)}"\nspool_root = "${spool}"`;
  writeFileSync(config, `[metrics]\nlisten = ${PAGE_PORT}\n[[sources]]\n${source}\n${tables.join("")}`);
  writeYear(join(directory, "state"), peers);
  const commands = [
    ...["status", "status p0", "stats --yesterday", "stats --since 365d", `lookup ${entries.at(-1)?.id}`],
    ...[
      "audit p0 --since 1h",
      "resend --to p0 --since 1h --dry-run",
      "queue list p1",
      "queue filter --all --dry-run",
    ],
  ];

  return withHosts({}, async () => {
    launch("far", [...command, "sink", "--listen", `${ADDRESSES.far}:${PORT}`], { stdio: "ignore" });
    const daemon = launch("near", [...command, "daemon", "-c", config], {
      stdio: ["ignore", "ignore", "ignore", "ipc"],
      env: { ...process.env, NODE_OPTIONS: `--require ${JSON.stringify(resolve("bench/stall.cjs"))}` },
    });
    const isFed = (): boolean => {
      const all = Object.values<{ entries: number; pending: number }>(
        JSON.parse(execute([...command, "status", "--json", "-c", config])).peers,
      );
      return (
        all.filter((peer) => peer.entries === entries.length && peer.pending === 0).length === row.peers / 2
      );
    };
    if (!(await waitFor(180, isFed))) throw new Error("the peers were not fed in time");
    await sleep(2000);
    const turn = (name: string, words: string[]): Turn<{ seconds: number; held: number }> => [
      name,
      () => timed(daemon, words),
    ];
    const runs = await inTurn(rounds, [
      ...Object.entries(VIEWS).map(([name, path]) =>
        turn(name, ["curl", "-sf", "--noproxy", "*", `http://127.0.0.1:${PAGE_PORT}${path}`]),
      ),
      ...commands.map((line) =>
        turn(`\`${line.replace(/<.*>/, "ID")}\``, [...command, ...line.split(" "), "-c", config]),
      ),
    ]);
    return { row, runs };
  });
}

async function timed(daemon: ChildProcess, words: string[]): Promise<{ seconds: number; held: number }> {
  const held = async (): Promise<number> => daemon.send("") && (await once(daemon, "message"))[0];
  await held();
  const started = performance.now();
  const [code] = await once(launch("near", words, { stdio: ["ignore", "ignore", "inherit"] }), "exit");
  if (code !== 0) throw new Error(`it exited with ${code}`);
  return { seconds: (performance.now() - started) / 1000, held: await held() };
}
