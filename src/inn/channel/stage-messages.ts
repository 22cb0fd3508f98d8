// What the channel's two processes tell each other, over Node's IPC channel.

import type { Octets } from "../../base/octets.ts";
import type { Header, Position } from "./journal-writer.ts";

/** The main program holds innd's socket as this descriptor, and reads it only if the first stage dies. */
export const SPARE_INPUT = 4;

/** An empty one says that the journal has grown. */
export interface FromFirstStage {
  /** Comes first. */
  header?: Header;
  /** A new segment. Those before it are complete. */
  segment?: string;
  /** Lines that no journal would take. No more come until these are confirmed. */
  lines?: Octets;
  /** The input has ended, and the journal is complete. */
  end?: true;
  /** Stands for SIGTERM. As a signal it would count twice when sent to both processes. */
  stop?: "soft" | "hard";
  reload?: true;
}

/** Any of them shows that the main program is not hung. */
export interface ToFirstStage {
  committed?: Position;
  /** The `lines` are in the queue. */
  confirmed?: true;
}
