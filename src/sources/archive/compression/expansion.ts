// Bounds how far one input may expand without an article in it, over all of its layers and members together.

import { MAX_ARTICLE_BYTES } from "../../../article/headers.ts";
import { PackingError } from "./error.ts";

/** Compressed data that expands this far without an article in it is not news. */
const MOST = 4 * MAX_ARTICLE_BYTES;

export class Expansion {
  private bytes = 0;

  /** Whether the rest of the input is refused. */
  get exceeded(): boolean {
    return this.bytes > MOST;
  }

  /** Call this for each article, and while passing over what an earlier run has read. */
  reset = (): void => {
    if (!this.exceeded) this.bytes = 0;
  };

  /** A chunk counts once the next is asked for, so a member that shows at once that it is no news counts nothing. */
  async *limit(decoded: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of decoded) {
      yield chunk;
      this.bytes += chunk.length;
      if (this.exceeded) throw new PackingError(`it expands to more than ${MOST} bytes without an article`);
    }
  }
}
