// Loads the SIMD kernel (assembly/kernel.ts) on memory that threads can share.

import { readFileSync } from "node:fs";
import { attempt, EXIT, UserError } from "../base/errors.ts";
import { packageFile } from "../base/package.ts";
import type { Encoding } from "./encoding.ts";

// Node has WebAssembly, but TypeScript declares it only for browsers.
declare const WebAssembly: {
  Memory: new (limits: { initial: number; maximum: number; shared: true }) => SharedMemory;
  Module: new (code: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: unknown };
};

export interface SharedMemory {
  readonly buffer: SharedArrayBuffer;
}

export interface Kernel {
  seek(from: number, end: number): number;

  usualHeaders(start: number, end: number): number;
  headersEnd(start: number, end: number): number;
  mayBeEncoded(start: number, end: number): 0 | 1;
  hasMessageIdLine(start: number, end: number): 0 | 1;
  hasSingleDot(start: number, end: number): 0 | 1;
  checksum(start: number, end: number): number;
  encode(start: number, end: number, to: number, encoding: Encoding): number;
  move(from: number, to: number, length: number): void;
  hasMessageId(start: number, end: number, id: number, length: number): 0 | 1;
}

/** WebAssembly memory comes in pages of this size. */
const PAGE = 65536;

/** Pages take no real memory until they are written to. */
export function createMemory(bytes: number): SharedMemory {
  const pages = Math.ceil(bytes / PAGE);
  try {
    return new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true });
  } catch {
    throw new UserError(
      EXIT.io,
      "cannot reserve address space; lift ulimit -v and -d, and cap resident memory instead",
    );
  }
}

/** V8 has no SIMD on an x86 without SSE4.1, such as QEMU's default processor. */
export function compileKernel(): object {
  const compile = (name: string): object =>
    new WebAssembly.Module(readFileSync(packageFile(`dist/${name}.wasm`)));
  return attempt(() => compile("kernel")) ?? compile("kernel-scalar");
}

export function loadKernel(compiled: object, memory: SharedMemory): Kernel {
  return new WebAssembly.Instance(compiled, { env: { memory } }).exports as Kernel;
}
