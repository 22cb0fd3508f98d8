import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { compileKernel, createMemory } from "../../src/article/kernel.ts";
import { roomToEncode, sliceBlock, WireEncoder } from "../../src/article/wire.ts";
import { filler, range, wire } from "../support/files.ts";

const encoder = new WireEncoder(createMemory(1 << 20), compileKernel());
const GUARD = 0xa5;

/** `shift` moves the article against the kernel's 16-byte steps. */
function encode(text, { format = "auto", shift = 0, inPlace = true, around = GUARD } = {}) {
  const { bytes } = encoder;
  const to = 64 + shift;
  const limit = to + roomToEncode(text.length);
  const start = inPlace ? to : limit + 100;
  bytes.fill(around, 0, limit + 300 + text.length);
  bytes[to - 1] = bytes[start - 1] = 10;
  bytes.write(text, start, "latin1");
  const end = encoder.encode(start, start + text.length, to, format);
  expect([bytes[to - 2], bytes[limit]]).toEqual([around, around]);
  const slices = [];
  sliceBlock(bytes, to, end, encoder.doubledDots, slices);
  return Buffer.concat(slices).toString("latin1");
}

const isWire = (text) =>
  /^[^\n]*\r\n/.test(text) && text.endsWith("\r\n.\r\n") && !/\r\n\.(?![.\n])/.test(text.slice(0, -3));
const LONE_DOT = /(?<=\n)\.(?=\r?\n.)/gs;

const piece = fc.oneof(
  { weight: 6, arbitrary: fc.constantFrom("\n", "\r\n", "\r", ".", "..", "\r\n.\r\n", "\n.\n", "\0") },
  fc.string({ unit: "binary", maxLength: 20 }).map((text) => Buffer.from(text).toString("latin1")),
  fc.nat(150).map((length) => "x".repeat(length)),
);
const anyText = fc.array(piece, { maxLength: 30, size: "max" }).map((pieces) => `H: ${pieces.join("")}`);
const placing = fc.record({
  shift: fc.nat(64),
  inPlace: fc.boolean(),
  around: fc.constantFrom(GUARD, 10, 13, 46),
});

describe("encoding agrees with the plain reference", () => {
  test("for arbitrary bytes, whatever lies around them", () => {
    fc.assert(
      fc.property(anyText, placing, (text, place) => {
        expect(encode(text, place)).toBe(isWire(text) ? text.replace(LONE_DOT, "..") : wire(text));
        expect(encode(text, { ...place, format: "text" })).toBe(wire(text));
      }),
      { numRuns: 3000 },
    );
  });

  test("for CRLF text and for wire format", () => {
    fc.assert(
      fc.property(anyText, placing, (text, place) => {
        const crlf = `H: ${filler(9000)}${text}\nlast\n`.replace(/\r?\n/g, "\r\n");
        expect(encode(crlf, place)).toBe(wire(crlf));
        for (const format of ["auto", "wire"])
          expect(encode(wire(text), { ...place, format })).toBe(wire(text));
      }),
    );
  });

  test("with each awkward sequence at every distance from the start and the end", () => {
    for (const awkward of ["\n", "\n.", "\r\n.", "\r\n.\r\n", "\r"]) {
      for (const before of range(170, 0)) {
        for (const after of [0, 1, 15, 16, 17, 31, 32, 33, 79, 80, 200]) {
          const text = `H:${"x".repeat(before)}${awkward}${"y".repeat(after)}`;
          expect(encode(text, { format: "text" })).toBe(wire(text));
        }
      }
    }
  });
});

test("nothing that is declared to be wire format can end the article early", () => {
  fc.assert(
    fc.property(anyText, placing, (text, place) => {
      const block = encode(text, { ...place, format: "wire" });
      expect([block.endsWith("\r\n.\r\n"), block.match(LONE_DOT)]).toEqual([true, null]);
    }),
    { numRuns: 2000 },
  );
});

test("only LF text is copied", () => {
  const text = `H: x\n\n${filler(20_000)}.dot\n${filler(20_000)}`;
  const pathOf = (stored) => encode(stored) && [encoder.copied, encoder.doubledDots?.length];
  expect(pathOf(wire(text))).toEqual([false, undefined]);
  expect(pathOf(text.replaceAll("\n", "\r\n"))).toEqual([false, 1]);
  expect(pathOf(text)).toEqual([true, undefined]);
});
