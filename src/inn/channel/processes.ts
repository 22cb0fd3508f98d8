// What /proc says of other processes. Part of the channel's first stage: use no built-in that Node 6 lacks.

import { readFileSync } from "node:fs";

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
  let text: string;
  try {
    text = readFileSync(`/proc/${pid}/stat`, "latin1");
  } catch {
    return undefined;
  }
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
