// The files of Diablo's dqueue directory, and how dspoolout rotates them.
//
//   LABEL           the live file, which Diablo keeps open
//   LABEL.S00042    a rotated file
//   .LABEL.seq      the first number, the next number and a time in hex. Whoever rotates locks it

import {
  closeSync,
  constants,
  existsSync,
  ftruncateSync,
  openSync,
  readFileSync,
  renameSync,
  writeSync,
} from "node:fs";
import { join } from "node:path";
import { attempt } from "../../base/errors.ts";
import { giveAway } from "../../base/file-owner.ts";
import { SECOND } from "../../base/units.ts";
import { lockIfFree } from "../../os/file-lock.ts";

export interface LabelFiles {
  /** The numbers of its rotated files, in ascending order. */
  rotated: number[];
  live: boolean;
}

export const rotatedName = (label: string, number: number): string =>
  `${label}.S${String(number).padStart(5, "0")}`;

/** A name that ends in .tmp is dnewslink's copy of what it could not send. */
export function filesByLabel(names: readonly string[]): Map<string, LabelFiles> {
  const labels = new Map<string, LabelFiles>();
  for (const name of names) {
    if (name.startsWith(".") || name.endsWith(".tmp")) continue;
    const [, label = name, number] = /^(.+)\.S(\d{5}|[1-9]\d{5,9})$/.exec(name) ?? [];
    const files = labels.get(label) ?? { rotated: [], live: false };
    labels.set(label, files);
    if (number === undefined) files.live = true;
    else files.rotated.push(Number(number));
  }
  for (const { rotated } of labels.values()) rotated.sort((a, b) => a - b);
  return labels;
}

/** The number that the next rotated file would get by the .seq file, or 0 without one. */
export function nextInSequence(directory: string, label: string): number {
  return parseNext(attempt(() => readFileSync(join(directory, `.${label}.seq`), "latin1")) ?? "");
}

/**
 * Makes `file` the label's newest rotated file, after those that it has. Returns its new path, or undefined if
 * dspoolout is at work on the label.
 */
export function addRotated(
  directory: string,
  label: string,
  file: string,
  rotated: readonly number[],
): string | undefined {
  const path = join(directory, `.${label}.seq`);
  const fd = openSync(path, constants.O_RDWR | constants.O_CREAT, 0o600);
  try {
    giveAway(path);
    if (!lockIfFree(fd)) return undefined;
    let number = Math.max(parseNext(readFileSync(fd, "latin1")), (rotated.at(-1) ?? -1) + 1);
    while (existsSync(join(directory, rotatedName(label, number)))) number++;
    const target = join(directory, rotatedName(label, number));
    renameSync(file, target);
    const numbers = [rotated[0] ?? number, number + 1].map((value) => String(value).padStart(5));
    ftruncateSync(
      fd,
      writeSync(fd, `${numbers.join(" ")} ${Math.floor(Date.now() / SECOND).toString(16)}\n`, 0),
    );
    return target;
  } finally {
    closeSync(fd);
  }
}

function parseNext(text: string): number {
  return Number(/^\s*\d+\s+(\d{1,10})\b/.exec(text)?.[1] ?? 0);
}
