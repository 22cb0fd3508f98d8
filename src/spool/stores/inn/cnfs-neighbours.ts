// Which CNFS tokens of a list can be served by one read.
//
//   @  method (2)  class (2)  buffer's name (16)  block (8)  cycle (8)  @

import { entryCount, type PackedEntries, referenceAt } from "../../../base/packed-entries.ts";
import { TOKEN_LENGTH, tokenNumber } from "./token.ts";

/** Where the block starts in a token's text. */
const BLOCK = 21;
/** Where the cycle does. */
const CYCLE = 29;

export function blockOf({ text, bounds }: PackedEntries, index: number): number {
  return tokenNumber(text, 10, 4, bounds[3 * index + 1]);
}

/**
 * The block of the token at `first`, and of those after it while they are of its buffer and cycle, rise
 * by at most `longestGap` each, and are within `reach` of the first.
 */
export function neighbours(
  entries: PackedEntries,
  first: number,
  longestGap: number,
  reach: number,
): number[] {
  const { text, bounds } = entries;
  const model = referenceAt(entries, first);
  const [buffer, cycle] = [model.slice(0, BLOCK), model.slice(CYCLE)];
  const start = blockOf(entries, first);
  const blocks = [start];
  for (let index = first + 1, last = start; index < entryCount(entries); index++) {
    const token = bounds[3 * index + 1] as number;
    if (bounds[3 * index + 2] !== token + TOKEN_LENGTH) break;
    // Comparing slices is several times faster than startsWith.
    if (
      text.slice(token, token + BLOCK) !== buffer ||
      text.slice(token + CYCLE, token + TOKEN_LENGTH) !== cycle
    )
      break;
    const block = blockOf(entries, index);
    if (block < last || block - last > longestGap || block - start > reach) break;
    blocks.push(block);
    last = block;
  }
  return blocks;
}
