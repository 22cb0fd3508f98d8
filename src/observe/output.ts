// Writes a command's results to stdout.

import { once } from "node:events";
import { printable, printableJson } from "../base/octets.ts";

let printed = false;

export function hasPrinted(): boolean {
  return printed;
}

export function printJson(value: unknown): void {
  printed = true;
  process.stdout.write(`${printableJson(JSON.stringify(value))}\n`);
}

/** For output of any length. Returns false once nobody reads it any more. */
export async function printMore(text: string | Buffer): Promise<boolean> {
  const { stdout } = process;
  printed = true;
  if (!stdout.write(text) && !stdout.errored) await once(stdout, "drain").catch(() => {});
  return !stdout.errored && !stdout.destroyed;
}

/** For a command that has no log. */
export function warn(message: string): void {
  process.stderr.write(`newspump: ${printable(message)}\n`);
}
