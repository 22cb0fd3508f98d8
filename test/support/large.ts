import { createHash } from "node:crypto";
import { filler } from "./files.ts";

/** A body with leading dots all through it. */
export const longBody = (bytes) =>
  `.dot\n${filler(49_000)}.\n..\n${filler(900)}`.repeat(Math.ceil(bytes / 50_000));

/** More than the kernel's socket buffers hold, so that most is still unread when a peer sees its start. */
export const BEYOND_BUFFERS = 16_000_000;

/** Articles by id, in a form that fits on the screen if they differ. */
export const digests = (articles) =>
  new Map(
    [...articles].map(([id, block]) => [
      id,
      `${block.length} ${createHash("md5").update(block, "latin1").digest("hex")}`,
    ]),
  );
