import { join, resolve } from "node:path";
import { expect } from "vitest";
import { put, scratch } from "./files.ts";
import { launch } from "./process.ts";
import { until } from "./wait.ts";

export const NEWSPUMP = [process.execPath, resolve("bin/newspump.js")];

/** `under` is a command to run it with, such as prlimit. */
export function start(args, { under = [], env, ...options } = {}) {
  const running = launch([...under, ...NEWSPUMP, ...args], {
    env: { XDG_STATE_HOME: scratch(), ...env },
    ...options,
  });
  running.ended = running.ended.then((result) => {
    // Whatever a test is about, no input may bring out a stack trace.
    expect(result.stderr).not.toMatch(/internal error|\bat .*:\d+:\d+\)?$/m);
    const json = args.includes("--json") && result.stdout ? JSON.parse(result.stdout) : undefined;
    return { ...result, json, books: Object.values(json?.peers ?? {})[0] };
  });
  return running;
}

/** `json` is what --json printed, and `books` the first peer in that. */
export const newspump = (args, options) => start(args, options).ended;

export const send = (peer, ...args) => newspump(["send", "--json", "--to", peer.url, ...args]);

/** Writes feeds.toml. Each peer is a server, or a server and its further keys. */
export function configure(directory, peers, rest = "") {
  const tables = Object.entries(peers).map(([name, peer]) => {
    const [{ url }, keys = ""] = [peer].flat();
    return `[peers.${name}]\nurl = "${url}"\n${keys}\n`;
  });
  return put(join(directory, "feeds.toml"), `${rest}\n${tables.join("")}`);
}

export const SPOOL_SOURCE = '[[sources]]\ntype = "spool"\npath = "spool"\n';
export const LIST_SOURCE = '[[sources]]\ntype = "batch"\npath = "list"\n';

/** Asks again after exit code 75: brokers may be electing a leader, or a busy machine may hold up an instance. */
export async function status(config) {
  const { json, stderr } = await until(async () => {
    const result = await newspump(["status", "--json", "-c", config]);
    return result.code !== 75 && result;
  });
  expect(json, stderr).toHaveProperty("peers");
  return json;
}

/** Runs a command on a configuration, with --json. */
export const withConfig = (config, ...args) => newspump([...args, "-c", config, "--json"]);

/** Promise 2, for a peer of `status --json`. */
export function expectBalanced({
  entries,
  accepted,
  refused,
  rejected,
  missing,
  filtered,
  expired,
  failed,
  pending,
}) {
  expect(accepted + refused + rejected + missing + filtered + expired + failed + pending).toBe(entries);
}
