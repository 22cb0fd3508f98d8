// The members of a tar, in one pass. Links are left out, since their articles are in it under another name.

import { extract } from "tar-stream";
import { cause } from "../../../base/errors.ts";
import { cutOffData, damagedData } from "../compression/error.ts";
import { TAR_BLOCK } from "../formats.ts";
import type { Member } from "./member.ts";
import { ZeroBlocks } from "./zero-blocks.ts";

export async function* tarMembers(
  chunks: AsyncIterable<Buffer>,
  from: number,
  onDamage: (cause: string) => void,
): AsyncGenerator<Member> {
  const zeros = new ZeroBlocks();
  const tar = extract({ filenameEncoding: "latin1", allowUnknownFormat: true } as object);
  let length = 0;
  let inputFailure: { error: unknown } | undefined;
  const failure = (error: unknown): unknown => {
    if (cause(error) !== "Unexpected end of data") return damagedData("tar", "a member's header is corrupt");
    return inputFailure?.error ?? cutOffData("tar");
  };
  // A pipeline would throw away the members that came before a failure and have not been read yet.
  const write = async (): Promise<void> => {
    let resume = (): void => {};
    tar.on("drain", () => resume()).on("close", () => resume());
    try {
      for await (const chunk of chunks) {
        if (tar.destroying) return;
        length += chunk.length;
        zeros.add(chunk);
        if (!tar.write(chunk))
          await new Promise<void>((resolve) => {
            resume = resolve;
          });
      }
    } catch (error) {
      inputFailure = { error };
    }
    tar.end(undefined);
  };
  const entries = tar[Symbol.asyncIterator]();
  const written = write();
  try {
    let end = 0;
    for (let index = 0; ; index++) {
      const next = await entries.next().catch((error) => Promise.reject(failure(error)));
      const damage = zeros.damageAfter(end, next.done === true);
      if (damage && index >= from) onDamage(damage);
      if (next.done) break;
      const { header, offset } = next.value;
      const bytes = (next.value as AsyncIterable<Buffer>)[Symbol.asyncIterator]();
      // This has no `return` method, since tar-stream would destroy the whole tar when a reader stops early.
      const content: AsyncIterator<Buffer> = {
        next: () =>
          bytes.next().catch((error) => {
            member.broke = true;
            throw failure(error);
          }),
      };
      const member: Member = {
        index,
        path: header.name,
        chunks: { [Symbol.asyncIterator]: () => content },
        broke: false,
      };
      if (index >= from && (header.type === "file" || header.type === "contiguous-file")) yield member;
      while (!(await content.next()).done);
      end = offset + TAR_BLOCK + header.size;
    }
    if (inputFailure) throw inputFailure.error;
    // Without its closing block of zeros, it has been cut between two members.
    if (length < end + TAR_BLOCK) throw cutOffData("tar");
  } finally {
    tar.destroy();
    await written;
  }
}
