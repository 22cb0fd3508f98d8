// innd's end of a channel is one-way and unacknowledged: a line that is not read is lost.
import { closeSync, fstatSync, readSync } from "node:fs";
import { KIB, MIB } from "../base/units.ts";

/** While a commit is under way, this much is read ahead, so that innd need not buffer. */
const READ_AHEAD = 4 * MIB;

/**
 * What comes on stdin, in as large pieces as have arrived. When `signal` aborts, the socket is
 * emptied and closed in one step, so that innd's next write fails and it keeps those lines itself.
 */
export async function* channelInput(signal: AbortSignal): AsyncGenerator<Buffer> {
  const { stdin } = process;
  const chunks: Buffer[] = [];
  let length = 0;
  let ended = false;
  let wake = (): void => {};
  const end = (): void => {
    ended = true;
    wake();
  };
  const receive = (chunk: Buffer): void => {
    chunks.push(chunk);
    length += chunk.length;
    if (length >= READ_AHEAD) stdin.pause();
    wake();
  };
  const cut = (): void => {
    if (ended) return;
    stdin.pause();
    while (stdin.read() !== null);
    stdin.destroy();
    chunks.push(...emptyAndClose());
    end();
  };
  stdin.on("data", receive).on("end", end).on("error", end);
  if (signal.aborted) cut();
  signal.addEventListener("abort", cut);

  while (!ended || chunks.length > 0) {
    if (chunks.length === 0) {
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
      continue;
    }
    let size = 0;
    const over = chunks.findIndex((chunk) => {
      size += chunk.length;
      return size >= MIB;
    });
    const piece = Buffer.concat(chunks.splice(0, over < 0 ? chunks.length : over + 1));
    length -= piece.length;
    if (!ended) stdin.resume();
    yield piece;
  }
}

function emptyAndClose(): Buffer[] {
  const chunks: Buffer[] = [];
  try {
    const stats = fstatSync(0);
    if (!stats.isSocket() && !stats.isFIFO()) return chunks;
    for (let chunk = Buffer.alloc(64 * KIB); chunks.length < 1000; chunk = Buffer.alloc(64 * KIB)) {
      const length = readSync(0, chunk);
      if (length === 0) break;
      chunks.push(chunk.subarray(0, length));
    }
  } catch {
    // It is empty: the descriptor does not block.
  }
  closeSync(0);
  return chunks;
}
