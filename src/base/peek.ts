/**
 * Reads the start of a stream until `enough` says so. The chunks that are returned start with it
 * again. An error that comes after some bytes is kept until those have been read.
 */
export async function peek(
  input: AsyncIterable<Buffer>,
  enough: (head: Buffer) => boolean,
): Promise<{ head: Buffer; chunks: AsyncIterable<Buffer> }> {
  const iterator = input[Symbol.asyncIterator]();
  let head: Buffer = Buffer.alloc(0);
  let failure: { error: unknown } | undefined;
  try {
    while (!enough(head)) {
      const { done, value } = await iterator.next();
      if (done) break;
      head = head.length === 0 ? value : Buffer.concat([head, value]);
    }
  } catch (error) {
    if (head.length === 0) throw error;
    failure = { error };
  }
  let given = head.length === 0;
  // A generator would not pass on a `return` that comes before its own reading has begun.
  const again: AsyncIterator<Buffer> = {
    async next() {
      if (given) return failure ? Promise.reject(failure.error) : iterator.next();
      given = true;
      return { value: head };
    },
    return: async () => (await iterator.return?.()) ?? { done: true, value: undefined },
  };
  return { head, chunks: { [Symbol.asyncIterator]: () => again } };
}

/** Lets a stream that may not have been read to its end free what it holds. */
export async function abandon(chunks: AsyncIterable<Buffer>): Promise<void> {
  await chunks[Symbol.asyncIterator]().return?.();
}

/** The same stream without its first `count` bytes. `onSkip` is called for each chunk that has some of those. */
export async function* skipping(
  chunks: AsyncIterable<Buffer>,
  count: number,
  onSkip?: () => void,
): AsyncGenerator<Buffer> {
  let left = count;
  for await (const chunk of chunks) {
    if (left > 0) onSkip?.();
    if (left < chunk.length) yield chunk.subarray(left);
    left = Math.max(0, left - chunk.length);
  }
}
