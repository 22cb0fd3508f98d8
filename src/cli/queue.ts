import { EXIT, type ExitCode } from "../base/errors.ts";
import { printable, printableJson, toText } from "../base/octets.ts";
import { plural } from "../base/units.ts";
import { oneOf, wholeNumber } from "../config/values.ts";
import { plainId } from "../feed/offer.ts";
import type { Entry, Queue } from "../queue/queue.ts";
import { describeReference, parseOrigin } from "../spool/reference.ts";
import type { Arguments } from "./arguments.ts";
import { inspectState } from "./inspect-state.ts";
import { printJson, printMore } from "./output.ts";
import type { State } from "./state.ts";

const ACTIONS = ["list", "retry", "purge", "pause", "resume", "export"] as const;
type Change = Exclude<(typeof ACTIONS)[number], "list" | "export">;

export async function main(args: Arguments): Promise<ExitCode> {
  const [written = "", ...named] = args.operands;
  const action = args.read("the action", written, oneOf(ACTIONS));
  if (action === "export" && named.length !== 1)
    throw args.misuse("name the one peer whose entries to export");
  if (named.length === 0 && !args.has("all") && action !== "list" && action !== "retry") {
    throw args.misuse(`name the peers to ${action}, or say --all`);
  }
  const { state, urls } = await inspectState(args, action === "pause");
  try {
    const known = new Set([...urls.keys(), ...((await state?.queue.accounts())?.keys() ?? [])]);
    const unknown = named.find((peer) => !known.has(peer));
    if (unknown !== undefined)
      throw args.misuse(`there is no peer called "${unknown}", only ${[...known].join(", ")}`);
    const peers = named.length > 0 ? named : [...known];
    const entries = (peer: string): AsyncIterable<Entry[]> =>
      entriesOf(state?.queue, peer, args.has("failed"));
    if (action === "export") {
      const { exportEntries } = await import("../inn/export.ts");
      return await exportEntries(entries(peers[0] as string), {
        file: args.text("output"),
        articles: args.text("articles"),
        print: printMore,
      });
    }
    if (action === "list") await list(args, peers, entries);
    else await change(args, action, peers, state);
    return EXIT.ok;
  } finally {
    await state?.close();
  }
}

async function* entriesOf(
  queue: Queue | undefined,
  peer: string,
  failedOnly: boolean,
): AsyncIterable<Entry[]> {
  for await (const page of queue?.list(peer) ?? [])
    if (!failedOnly || page[0]?.state === "failed") yield page;
}

/** Printed as it is read, since a backlog may be millions long. */
async function list(
  args: Arguments,
  peers: string[],
  entries: (peer: string) => AsyncIterable<Entry[]>,
): Promise<void> {
  const json = args.has("json");
  const limit = args.parsed("limit", wholeNumber(1)) ?? Infinity;
  let printed = 0;
  if (json) await printMore('{"entries":[');
  for (const peer of peers) {
    let room = limit;
    for await (const page of entries(peer)) {
      const lines = page.slice(0, room).map(({ id, reference, origin, time, state, attempts, reason }) => {
        const place = describeReference(reference, parseOrigin(origin));
        const row = {
          peer,
          state,
          queued: new Date(time).toISOString(),
          attempts,
          id: toText(plainId(id)),
          place,
          reason,
        };
        if (json) return (printed++ > 0 ? "," : "") + printableJson(JSON.stringify(row));
        return `${Object.values(row).map(String).map(printable).join("\t").trimEnd()}\n`;
      });
      if (!(await printMore(lines.join("")))) return;
      room -= lines.length;
      if (room === 0) break;
    }
  }
  if (json) await printMore("]}\n");
}

async function change(
  args: Arguments,
  action: Change,
  peers: string[],
  state: State | undefined,
): Promise<void> {
  const results: Record<string, object> = {};
  const say = (peer: string, text: string, result: object): void => {
    results[peer] = result;
    if (!args.has("json")) process.stdout.write(`${printable(peer)}: ${text}\n`);
  };
  for (const peer of peers) {
    if (action === "pause" || action === "resume") {
      await state?.queue.pause(peer, action === "pause");
      say(peer, `${action}d`, { paused: action === "pause" });
      continue;
    }
    const count =
      (await (action === "retry"
        ? state?.queue.retry(peer, true)
        : state?.queue.purge(peer, args.has("failed")))) ?? 0;
    const entries = plural(count, "entry", "entries");
    if (action === "retry") say(peer, `${entries} will be tried again`, { retried: count });
    else say(peer, `${entries} purged`, { purged: count });
  }
  await state?.ask(action === "retry" || action === "resume" ? "retry" : "refresh");
  if (args.has("json")) printJson({ peers: results });
}
