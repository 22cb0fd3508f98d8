// The contract of a store: all that newspump knows about one form of reference. table.ts lists the stores.
//
// A store fetches bytes and need not look at them. Repairs, the check of the message-id (threads/gate.ts) and
// the encoding are the same for all. For an article that it cannot read, it throws a StoreError, an
// InvalidArticle or the system's own error. test/spool/stores/contract.test.ts runs against every store.

import type { StoredFormat } from "../../article/encoding.ts";
import type { Octets } from "../../base/octets.ts";
import type { PackedEntries } from "../../base/packed-entries.ts";
import type { Fault } from "../fault.ts";
import type { Origin, Reference } from "../reference.ts";
import type { Workspace } from "../threads/workspace.ts";

export interface Store {
  /** Whether the reference that is `text` from `start` to `end` has this store's form. */
  owns(text: Octets, start: number, end: number): boolean;
  /**
   * Where the article is. A place in a spool may since have been given to another article. An entry holds
   * the article itself, and a server is asked for it by its message-id.
   */
  readonly medium: "spool" | "entry" | "server";
  /** Whether another program named the place, so that what is there may never have been an article. */
  readonly listed: boolean;
  /** Runs on a reader thread. */
  open(job: StoreJob): StoreReader;
  /** For people: where the article is. */
  describe(reference: Reference, origin: Origin): string;
  /** What would hang with it, as on a dead mount. It must not touch the disk. */
  volume(reference: Reference, origin: Origin): { path?: Octets; source: string };
  export(reference: Reference, origin: Origin): Exported;
  /** Where else to look for an article that is not in its place. */
  elsewhere?(reference: Reference, origin: Origin, hints: Hints): Place[];
  /** The article's size, if it is known without reading the article and reading is dear. */
  statedSize?(reference: Reference): number | undefined;
  /** Whether only the article's headers were stored. */
  headersOnly?(reference: Reference): boolean;
}

/** The entries of one job on a reader thread. Those of other stores may be among them. */
export interface StoreJob {
  origin: Origin;
  entries: PackedEntries;
  /** By entry, for a store whose articles the event loop has fetched. */
  fetched: readonly Fetched[] | undefined;
  /** By entry, if all are files that the caller has open. */
  descriptors?: readonly number[];
  workspace: Workspace;
  /** Whether the entries were queued by a machine that may see files which this one does not. */
  sharedQueue: boolean;
}

/** An article in wire format, the temporary file that has it, or why there is none. */
export type Fetched = Octets | { fd: number; length: number } | Fault;

/** It lives for one job, and is asked for entries in ascending order. It may be asked for one twice. */
export interface StoreReader {
  read(index: number, target: Target): Stored;
  /** Tells the kernel that the article will be read soon. */
  prefetch?(index: number): void;
  /** If the article is a file of its own. Such files are prefetched together. */
  pathAt?(index: number): Octets | undefined;
  close?(): void;
}

/** Where a store may put the first `room` bytes of an article. `bytes` is the workspace's memory. */
export interface Target {
  readonly bytes: Buffer;
  readonly at: number;
  readonly room: number;
}

export interface Stored {
  /** Where the bytes are: at the target, or after an LF in the workspace's window. */
  at: number;
  /** Of the whole article, even if that is more than the room. */
  length: number;
  format: StoredFormat;
  /** If it is longer than the room, and a file has it as it is. It can then be sent in pieces. */
  location: FileLocation | undefined;
}

/** Where an article's stored bytes lie, one after the other. */
export interface FileLocation {
  /** A path, or the descriptor of a temporary file that has none. */
  file: Octets | number;
  offset: number;
  /** If the article is the whole file: its `writeStamp`. */
  stamp?: string;
  /** Whether the file is a cyclic buffer, in which any article is overwritten in time. */
  cyclic?: boolean;
}

export interface Place {
  reference: Reference;
  origin: Origin;
}

export interface Hints {
  /** The absolute paths at which sources have seen an article with this message-id. */
  paths: readonly Octets[];
  /** The spools that it may have been moved to. */
  roots: readonly Octets[];
}

/** How an entry is handed to another feeder: as a line of its list, as a file written out first, or not at all. */
export type Exported =
  | { location: Octets; fields: Octets; server: "INN" | "Diablo" }
  | { saveAs(path: string): void }
  | { leftOut: string };
