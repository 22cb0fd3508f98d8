// A read lease of fcntl(2). While a file has one, whoever opens it for writing or truncates it must wait: until
// the holder closes its descriptor, or for /proc/sys/fs/lease-break-time, which is 45 s by default.

import { libc } from "./libc.ts";

const F_SETLEASE = 1024;
const F_GETLEASE = 1025;
const F_RDLCK = 0;

let listening = false;

/** Fails for another user's file without CAP_LEASE, and for a file that is open for writing. */
export function takeFileLease(fd: number): boolean {
  // The kernel announces a waiting writer by this signal, which is fatal if it goes unheard.
  if (!listening) process.on("SIGIO", () => {});
  listening = true;
  return libc()?.fcntl(fd, F_SETLEASE, F_RDLCK) === 0;
}

/** False from the moment that a writer begins to wait. */
export function holdsFileLease(fd: number): boolean {
  return libc()?.fcntl(fd, F_GETLEASE, 0) === F_RDLCK;
}
