import { mkdirSync, renameSync, rmSync } from "node:fs";
import { expect } from "vitest";
import { expectBalanced, newspump, status } from "./cli.ts";

export const run = (config, options) => newspump(["run", "--json", "-c", config], options);

/** Leaves a bare mount point. Returns the function that mounts it again. */
export function unmount(directory, away = `${directory}.away`) {
  renameSync(directory, away);
  mkdirSync(directory);
  return () => rmSync(directory, { recursive: true }) ?? renameSync(away, directory);
}

/** Of the peer called "peer". */
export async function expectBooks(config, books) {
  const { peer } = (await status(config)).peers;
  expect(peer).toMatchObject(books);
  expectBalanced(peer);
}
