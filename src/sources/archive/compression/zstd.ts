// zstd, through libzstd as WebAssembly. Node has it built in only from 22.15 on.

import { createRequire } from "node:module";
import type * as Zstd from "zstddec/stream";
import { cutOffData, damagedData } from "./error.ts";

/**
 * The library passes on no error: it asks libzstd again and again, which takes no more input and gives nothing.
 * Sound data does that only once for each empty or skippable frame.
 */
const MOST_EMPTY_STEPS = 100;

export async function* unzstd(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const decoder = new (createRequire(import.meta.url)("zstddec/stream") as typeof Zstd).ZSTDDecoder();
  await decoder.init();
  // The decoder cannot wait for input. It takes at most one chunk in a step, so one is kept ready.
  let ready: Buffer | undefined;
  let emptySteps = 0;
  function* input(): Generator<Buffer> {
    for (let chunk = ready; chunk; chunk = ready) {
      [ready, emptySteps] = [undefined, 0];
      yield chunk;
    }
  }
  const steps = decoder.decodeStreaming(input());
  function* decode(more: () => boolean): Generator<Buffer> {
    while (more()) {
      const bytes = nextStep(steps);
      if (!bytes) return;
      emptySteps = bytes.length === 0 ? emptySteps + 1 : 0;
      if (emptySteps > MOST_EMPTY_STEPS)
        throw damagedData("zstd", "it is corrupt, or its window is over 128 MiB");
      if (bytes.length > 0) yield Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    }
  }
  for await (const chunk of chunks) {
    if (chunk.length === 0) continue;
    ready = chunk;
    yield* decode(() => ready !== undefined);
  }
  yield* decode(() => true);
}

function nextStep(steps: Iterator<Uint8Array>): Uint8Array | undefined {
  try {
    return steps.next().value;
  } catch {
    throw cutOffData("zstd");
  }
}
