import { libc } from "./libc.ts";

const MADV_HUGEPAGE = 14;

/**
 * Asks for memory that has not been touched yet to be backed by pages of 2 MiB, which spares thousands of
 * page faults. `bytes` must start on a page. The kernel may decline.
 */
export function preferHugePages(bytes: Uint8Array): void {
  const c = libc();
  c?.madvise(c.addressOf(bytes), bytes.length, MADV_HUGEPAGE);
}
