import fc from "fast-check";
import { expect, test } from "vitest";
import { pack } from "../../../src/base/packed-entries.ts";
import { Offer } from "../../../src/feed/offer.ts";
import { Pipeline } from "../../../src/feed/session/pipeline.ts";
import { ReplyParser } from "../../../src/nntp/reply-parser.ts";
import { range } from "../../support/files.ts";

test("replies that are skimmed answer the same entries as replies that are parsed", () => {
  const ids = ["<a>", ...range(40).map((number) => `<${number}@example.net>`)];
  const lease = { attempts: 0, bundle: pack(ids, ids) };
  function answers(text, size, skims) {
    const pipeline = new Pipeline();
    for (const offer of [new Offer(lease, 0, 25), new Offer(lease, 25, ids.length)]) {
      offer.commands = offer.layChecks(
        new DataView(new ArrayBuffer(offer.roomForChecks)),
        0,
        1000 * offer.from,
      );
      pipeline.push(offer);
    }
    const found = [];
    const note = (code, offer) => found.push(...(offer.singles?.().map(({ id }) => [code, id]) ?? [offer]));
    const skim = (bytes, at) => {
      const streak = pipeline.takePlainReplies(bytes, at, Infinity);
      if (streak) note(streak.code, streak.offer);
      return streak ? skim(bytes, streak.end) : at;
    };
    const parser = new ReplyParser(
      (code, line) => note(code, pipeline.match(code, line)),
      skims ? skim : undefined,
    );
    for (let at = 0; at < text.length; at += size) parser.push(Buffer.from(text.slice(at, at + size)));
    return found;
  }
  const often = (usual, ...odd) =>
    fc.oneof({ weight: 12, arbitrary: fc.constantFrom(...usual) }, fc.constantFrom(...odd));
  const reply = fc.tuple(
    often(["438 ", "438 ", "238 "], "431 ", "239 ", "501 ", "438\t", "4380"),
    often([0], 1, -1, 99),
    often(["\r\n"], "\n", " no thanks\r\n", ` ${"x".repeat(300)}\r\n`, "\r\n\r\n"),
  );
  fc.assert(
    fc.property(
      fc.array(reply, { minLength: 30, maxLength: 45 }),
      fc.integer({ min: 1, max: 900 }),
      (replies, size) => {
        const text = replies
          .map(([code, shift, end], place) => code + (ids[place + shift] ?? "") + end)
          .join("");
        expect(answers(text, size, true)).toEqual(answers(text, text.length, false));
      },
    ),
    { numRuns: 500 },
  );
});
