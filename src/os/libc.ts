// The C library's system calls, through koffi. Node lacks some of them, and spends as long on others as the
// kernel does. Every use has a portable path beside it, which is taken when `libc` gives undefined.
//
// The numbers and layouts in this folder are those of Linux on x64 and arm64.

import { createRequire } from "node:module";
import type * as Koffi from "koffi";
import { attempt, cause } from "../base/errors.ts";

/** A place in memory, from `addressOf`. The memory must be kept alive while the address is in use. */
export type Address = number;

/** Each call returns a negative number if it fails, and `errno` then says why. */
export interface Libc {
  openat(directory: number, path: Address, flags: number): number;
  close(fd: number): number;
  /** Only glibc has it, from 2.34 on. It closes nothing if it fails, as it does before Linux 5.9. */
  close_range: ((first: number, last: number, flags: number) => number) | undefined;
  pread(fd: number, to: Address, length: number, position: number): number;
  statx(directory: number, path: Address, flags: number, mask: number, to: Address): number;
  fstatfs(fd: number, to: Uint8Array): number;
  /** Returns its error instead. */
  posix_fadvise(fd: number, offset: number, length: number, advice: number): number;
  getrusage(who: number, to: Uint8Array): number;
  setsockopt(socket: number, level: number, option: number, value: Int32Array, length: number): number;
  fcntl(fd: number, command: number, argument: number): number;
  errno(): number;
  addressOf(bytes: Uint8Array): Address;
}

/** Set to anything but 0, this variable keeps newspump to the portable path. */
const PORTABLE = "NEWSPUMP_PORTABLE";

/** The calls, or why there are none. */
let loaded: Libc | string | undefined;

/** Loads koffi at the first call on each thread, which takes 10 ms. */
export function libc(): Libc | undefined {
  loaded ??= load();
  return typeof loaded === "string" ? undefined : loaded;
}

function load(): Libc | string {
  const { platform, arch, env } = process;
  if (env[PORTABLE] && env[PORTABLE] !== "0") return `${PORTABLE} is set`;
  if (platform !== "linux" || (arch !== "x64" && arch !== "arm64"))
    return `they are not known for ${platform} on ${arch}`;
  try {
    const koffi = createRequire(import.meta.url)("koffi") as typeof Koffi;
    const c = koffi.load(null);
    return {
      openat: c.func("int openat(int, intptr_t, int)"),
      close: c.func("int close(int)"),
      close_range: attempt(() => c.func("int close_range(unsigned int, unsigned int, int)")),
      pread: c.func("long pread(int, intptr_t, size_t, long)"),
      statx: c.func("int statx(int, intptr_t, int, unsigned int, intptr_t)"),
      fstatfs: c.func("int fstatfs(int, void *)"),
      posix_fadvise: c.func("int posix_fadvise(int, long, long, int)"),
      getrusage: c.func("int getrusage(int, void *)"),
      setsockopt: c.func("int setsockopt(int, int, int, void *, unsigned int)"),
      fcntl: c.func("int fcntl(int, int, intptr_t)"),
      errno: () => koffi.errno(),
      addressOf: (bytes) => Number(koffi.address(bytes)),
    };
  } catch (error) {
    return `koffi cannot be loaded (${cause(error).split("\n")[0]})`;
  }
}

/** For people: which path is in use, and why. */
export function describeSystemCalls(): string {
  return libc()
    ? "using posix_fadvise and fcntl locks, through koffi"
    : `using the portable path, without posix_fadvise or fcntl locks: ${loaded}`;
}
