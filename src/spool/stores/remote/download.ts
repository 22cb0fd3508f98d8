// Takes in an article as it arrives from a server: in memory while it is small, and otherwise in a
// temporary file that has no name, so that the system frees it however the process ends.

import { closeSync, openSync, unlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { TERMINATOR } from "../../../article/encoding.ts";
import { cause } from "../../../base/errors.ts";
import type { Octets } from "../../../base/octets.ts";
import { type Fault, isSystemError } from "../../fault.ts";
import type { Fetched } from "../store.ts";

export class Download {
  /** So far, without the terminator. */
  length = 0;
  private pieces: Octets[] = [];
  private fd: number | undefined;
  private fault: Fault | undefined;

  constructor(
    private readonly longestWhole: number,
    private readonly directory: string,
  ) {}

  add(piece: Octets): void {
    this.length += piece.length;
    if (this.fault) return;
    this.pieces.push(piece);
    if (this.length + TERMINATOR.length > this.longestWhole) this.flush();
  }

  /** The data block with its terminator, or the file that has it, which the caller must close. */
  finish(): Fetched {
    this.pieces.push(TERMINATOR);
    if (this.fd !== undefined) this.flush();
    if (this.fault) return this.fault;
    if (this.fd === undefined) return this.pieces.splice(0).join("");
    return { fd: this.fd, length: this.length + TERMINATOR.length };
  }

  discard(): void {
    this.pieces = [];
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = undefined;
  }

  /** It waits for the write, which keeps the socket from running ahead of the disk. */
  private flush(): void {
    try {
      if (this.fd === undefined) {
        const path = join(this.directory, `newspump-${crypto.randomUUID()}`);
        this.fd = openSync(path, "wx+", 0o600);
        unlinkSync(path);
      }
      for (const piece of this.pieces.splice(0)) writeFileSync(this.fd, piece, "latin1");
    } catch (error) {
      this.discard();
      if (!isSystemError(error)) throw error;
      this.fault = {
        kind: "unavailable",
        cause: `cannot write a temporary file in ${this.directory}: ${cause(error)}`,
      };
    }
  }
}
