import type { Octets } from "./octets.ts";

/** For names and fingerprints, not secrets. node:crypto is loaded at the first call. */
export function md5(data: Octets | Buffer): Buffer {
  const bytes = typeof data === "string" ? Buffer.from(data, "latin1") : data;
  return process.getBuiltinModule("node:crypto").hash("md5", bytes, "buffer");
}

/** Sixteen hex digits that stand for `data`. */
export function digest(data: Octets | Buffer): string {
  return md5(data).toString("hex", 0, 8);
}
