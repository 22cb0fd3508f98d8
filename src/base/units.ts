// Durations and sizes as people write and read them.

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const KIB = 1024;
export const MIB = 1024 * KIB;

/** The longest delay that setTimeout takes; a longer one fires at once. */
export const LONGEST_TIMER = 2 ** 31 - 1;

const DURATION_UNITS: [RegExp, number][] = [
  [/^(ms|msecs?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, SECOND],
  [/^(m|mins?|minutes?)$/, MINUTE],
  [/^(h|hrs?|hours?)$/, HOUR],
  [/^(d|days?)$/, DAY],
  [/^(w|weeks?)$/, 7 * DAY],
];

/** Milliseconds in "90s", "1h 30m" or "2 days". A bare number is seconds. */
export function parseDuration(text: string): number | undefined {
  const written = text.trim().toLowerCase();
  if (/^\d+(\.\d+)?$/.test(written)) return Number(written) * SECOND;
  if (!/^(\d+(\.\d+)? *[a-z]+ *)+$/.test(written)) return undefined;
  let total = 0;
  for (const [, amount, unit = ""] of written.matchAll(/([\d.]+) *([a-z]+)/g)) {
    const scale = DURATION_UNITS.find(([names]) => names.test(unit))?.[1];
    if (scale === undefined) return undefined;
    total += Number(amount) * scale;
  }
  return total;
}

export function formatDuration(milliseconds: number): string {
  if (milliseconds < 9950) return `${Number((milliseconds / SECOND).toFixed(1))}s`;
  const seconds = Math.round(milliseconds / SECOND);
  const pair = (large: number, big: string, small: number, little: string): string =>
    `${Math.floor(large)}${big}${small >= 1 ? `${Math.floor(small)}${little}` : ""}`;
  if (seconds < 60) return `${seconds}s`;
  if (seconds < 3600) return pair(seconds / 60, "m", seconds % 60, "s");
  if (seconds < 86400) return pair(seconds / 3600, "h", (seconds % 3600) / 60, "m");
  return pair(seconds / 86400, "d", (seconds % 86400) / 3600, "h");
}

export function formatSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return power === 0 ? `${Math.round(bytes)} B` : `${(bytes / 1000 ** power).toFixed(1)} ${" kMGT"[power]}B`;
}

/** With thousands separators. Intl would do it too, but takes 20 ms to load. */
export function formatCount(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function plural(count: number, one: string, many: string = `${one}s`): string {
  return `${formatCount(count)} ${count === 1 ? one : many}`;
}

export function clamp(value: number, least: number, most: number): number {
  return Math.min(most, Math.max(least, value));
}

const SIZE = /^(\d+(?:\.\d+)?) *(?:([kmgt])(i)?)?(b|bytes?)?$/i;

/** Bytes in "500", "1MB" (a million) or "64KiB". */
export function parseSize(text: string): number | undefined {
  const [, amount, prefix = " ", binary] = SIZE.exec(text.trim()) ?? [];
  if (amount === undefined) return undefined;
  return Math.round(Number(amount) * (binary ? KIB : 1000) ** " kmgt".indexOf(prefix.toLowerCase()));
}

/** Bytes a second in "1MB", "1MB/s", "8Mbit/s" or "8Mbps". */
export function parseRate(text: string): number | undefined {
  const bits = /^(.*?)(bits?(\/s)?|bps|b\/s)$/.exec(text.trim());
  const size = parseSize(bits?.[1] ?? text.replace(/\/s(ec)?$|ps$/, ""));
  return size === undefined || !bits ? size : size / 8;
}

/** Null for a time that is not known. */
export function iso(time: number | undefined): string | null {
  return time ? new Date(time).toISOString() : null;
}
