// Amounts and choices as people write them, in feeds.toml and on the command line. Each parser throws a ValueError.

import { ValueError } from "./errors.ts";
import { LONGEST_TIMER, parseDuration, parseRate, parseSize } from "./units.ts";

/** Returns `value`. If that is undefined or false, throws that `text` is not what was expected. */
export function must<T>(value: T | undefined | false, text: string, expected: string): T {
  if (value === undefined || value === false) throw new ValueError(`"${text}" is not ${expected}`);
  return value;
}

/** Is told of a value that is taken, though it may not be what was meant. */
export type Doubt = (message: string) => void;

/** For a time whose misreading would drop articles. */
export const refuseDoubt: Doubt = (message) => {
  throw new ValueError(message);
};

export function duration(text: string, doubt?: Doubt): number {
  const value = must(parseDuration(text), text, 'a duration, such as "90s", "15m" or "10d"');
  // systemd and others read a capital M as months.
  const amount = /([\d.]+) *M(?![a-z])/.exec(text.replace(/M[A-Z]+/g, ""))?.[1];
  if (amount)
    doubt?.(`"${text}" may mean minutes or months; write "${amount}m" or "${30 * Number(amount)}d"`);
  return value;
}

/** A duration that a timer is set to. */
export function timeout(text: string, doubt?: Doubt): number {
  const value = duration(text, doubt);
  return must(value > 0 && value <= LONGEST_TIMER && value, text, "a time above zero and up to 24 days");
}

/** The time after which something is dropped. */
export function age(text: string): number {
  return /^(never|none)$/i.test(text)
    ? Infinity
    : must(duration(text, refuseDoubt) || undefined, text, 'above zero (for no limit, write "never")');
}

export function size(text: string): number {
  return must(parseSize(text), text, 'a size, such as "64KiB" or "1MB"');
}

export function rate(text: string): number {
  if (/^none$/i.test(text)) return Infinity;
  const value = parseRate(text) ?? 0;
  return must(value >= 1 && value, text, 'a rate, such as "2MB/s" or "100Mbit/s"');
}

export function wholeNumber(least: number, most: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  const range = most === Number.MAX_SAFE_INTEGER ? `of ${least} or more` : `from ${least} to ${most}`;
  return (text) => {
    const value = /^\d+$/.test(text) ? Number(text) : Number.NaN;
    return must(value >= least && value <= most && value, text, `a whole number ${range}`);
  };
}

export function oneOf<const Choice extends string>(choices: readonly Choice[]): (text: string) => Choice {
  return (text) =>
    must(
      choices.find((choice) => choice === text.toLowerCase()),
      text,
      `one of ${choices.join(", ")}`,
    );
}

/** As Diablo has them: "20,3-7" is from 20:00 to 21:00 and from 3:00 to 8:00. A range may pass midnight. */
export function hours(text: string): number[] {
  const all = text.split(",").flatMap((range) => {
    const [, first, last = first] = /^\s*(\d\d?)(?:\s*-\s*(\d\d?))?\s*$/.exec(range) ?? [];
    const [from, to] = [Number(first), Math.min(23, Number(last))];
    must(from <= 23 && Number(last) <= 24, range, 'an hour from 0 to 23, or a range such as "22-6"');
    return Array.from({ length: ((to - from + 24) % 24) + 1 }, (_, step) => (from + step) % 24);
  });
  return [...new Set(all)].sort((a, b) => a - b);
}
