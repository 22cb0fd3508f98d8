import { callBatch } from "./call-batch.ts";
import { whyPortable } from "./libc.ts";

/** For people: which path is in use, and why. */
export function describeSystemCalls(): string {
  const why = whyPortable();
  if (why) return `using the portable path, without posix_fadvise, io_uring or fcntl locks: ${why}`;
  return callBatch()?.readsAhead
    ? "using posix_fadvise, io_uring and fcntl locks, through koffi"
    : "using posix_fadvise and fcntl locks, through koffi; io_uring is absent or forbidden";
}
