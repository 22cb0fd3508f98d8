import type { Octets } from "../../../base/octets.ts";

/** A file or a link in a tar or a zip. It must be read, as far as it will be, before the next is asked for. */
export interface Member {
  /** Its position among all that the container lists. */
  index: number;
  /** For people, and for telling housekeeping. Nothing is ever written under it. */
  path: Octets;
  chunks: AsyncIterable<Buffer>;
  /** If it is a link: to what, as far as that is known. */
  link?: Octets;
  /** Why its chunks are not its content, if they are not. */
  unread?: string;
  /** Whether reading it has failed in such a way that no member after it can be read. */
  broke: boolean;
}
