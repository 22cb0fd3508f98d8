import { onTestFinished } from "vitest";
import { single } from "../../src/base/entry-range.ts";
import { pack, unpack } from "../../src/base/packed-entries.ts";
import { StateDirectory } from "../../src/runtime/state-directory.ts";
import { idOf, scratch } from "./files.ts";
import { numberOf } from "./nntp-server.ts";
import { until } from "./wait.ts";

/** The shared queue as one process has it. Entries go by their numbers. */
export async function instance(urls, { directory = scratch(), owner = true } = {}) {
  const state = await StateDirectory.open(directory, {
    servers: urls,
    name: "newspump",
    replicas: 1,
    takeover: 30_000,
  });
  const { queue } = state;
  const [gaps, troubles] = [[], []];
  queue.listen({
    work() {},
    trouble: (error) => error && troubles.push(error.message),
    gap: async (place, cause) => void gaps.push(`${place}: ${cause}`),
  });
  if (owner) await state.own();
  const open = [state];
  const close = () => open.pop()?.close();
  onTestFinished(close);
  const takeNow = (peer) =>
    queue.take(peer, { order: "oldest", count: 10_000, delay: 0 }).flatMap((lease) =>
      [...lease.indexes].map((index) => ({
        lease,
        run: single(index),
        number: numberOf(unpack(lease.bundle, [index]).ids[0]),
      })),
    );
  return {
    ...{ directory, queue, gaps, troubles, close, takeNow },
    copies: (peer = "peer") => state.local.copies.count(peer),
    waiting: (peer = "peer") => state.local.pending(peer),
    books: async (peer = "peer") => (await queue.accounts()).get(peer),
    append: (numbers, { peer = "peer", reference = "path", fresh = false } = {}) =>
      queue.append({
        entries: pack(
          numbers.map(idOf),
          numbers.map(() => reference),
        ),
        ...{ origin: "{}", routes: [{ peer, filtered: 0 }], marks: [], fresh },
      }),
    async add(...args) {
      await this.append(...args);
      await queue.flush();
    },
    async take(count, peer = "peer") {
      const entries = [];
      await until(() => entries.push(...takeNow(peer)) >= count);
      return entries;
    },
    /** The numbers of all entries that are pending or failed, in order. */
    async listed(peer = "peer") {
      const numbers = [];
      for await (const page of queue.list(peer)) numbers.push(...page.map(({ id }) => numberOf(id)));
      return numbers.sort((a, b) => a - b);
    },
  };
}
