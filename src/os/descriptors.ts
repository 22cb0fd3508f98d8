import { readdirSync, readFileSync } from "node:fs";
import { attempt } from "../base/errors.ts";

/** How many more files and sockets this process may open; Infinity where the system does not say. */
export function freeDescriptors(): number {
  const free = attempt(() => {
    const limit = /^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "latin1"))?.[1];
    return Number(limit ?? Infinity) - readdirSync("/proc/self/fd").length;
  });
  return free ?? Infinity;
}
