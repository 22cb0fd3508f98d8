// What /proc says of other processes.

import { readFileSync } from "node:fs";
import { attempt } from "../../base/errors.ts";

/** A shell, a wrapper script and a filter such as delayer may stand between innd and its channel. */
const GENERATIONS = 4;

export interface ProcessInfo {
  name: string;
  parent: number;
  /** When it started, which tells it from a later process with the same id. */
  start: string;
}

/** Undefined if there is no such process, or it has ended. */
export function processInfo(pid: number): ProcessInfo | undefined {
  const text = attempt(() => readFileSync(`/proc/${pid}/stat`, "latin1"));
  if (text === undefined) return undefined;
  const nameEnd = text.lastIndexOf(")");
  const fields = text.slice(nameEnd + 2).split(" ");
  if (fields[0] === "Z") return undefined;
  return {
    name: text.slice(text.indexOf("(") + 1, nameEnd),
    parent: Number(fields[1]),
    start: fields[19] as string,
  };
}

export function startedByInnd(): boolean {
  let info = processInfo(process.pid);
  for (let generation = 0; info && generation < GENERATIONS; generation++) {
    info = processInfo(info.parent);
    if (info?.name === "innd") return true;
  }
  return false;
}
