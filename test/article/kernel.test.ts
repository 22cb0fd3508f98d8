// The kernel's quick answers, against plain ones.
import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { fieldReader, headerSection, messageIdOf } from "../../src/article/headers.ts";
import { compileKernel, createMemory, loadKernel } from "../../src/article/kernel.ts";
import { filler } from "../support/files.ts";

const memory = createMemory(1 << 20);
const bytes = Buffer.from(memory.buffer);
const kernel = loadKernel(compileKernel(), memory);
const START = 100;

/** Returns where the text ends. What follows it must make no difference. */
function lay(text, after = "") {
  bytes.write(`\n${text}${after}`, START - 1, "latin1");
  return START + text.length;
}

const soup = (...parts) => fc.array(fc.constantFrom(...parts), { size: "medium" }).map((all) => all.join(""));

test("a line that starts with one dot is found wherever it is", () => {
  fc.assert(
    fc.property(
      soup("\n..", "\r\n", "x", "x.", "y".repeat(61)),
      fc.constantFrom("", "\n.x", "\n.\r\n"),
      soup("x", "\n"),
      (a, dot, b) => {
        const text = `${a}${dot}${b}\r\n`;
        expect(kernel.hasSingleDot(START, lay(text, ".\r\n\n.x"))).toBe(Number(/\n\.[^.]/.test(`\n${text}`)));
      },
    ),
    { numRuns: 2000 },
  );
});

test("a later line that starts like a Message-ID header is found wherever it is", () => {
  const lines = soup("\n", "x", "y".repeat(61), "\nmessage-", "\n--------------", " Message-ID:", "\r\n");
  fc.assert(
    fc.property(lines, fc.constantFrom("", "\nMessage-ID:", "\nmESSAGE-id"), lines, (a, line, b) => {
      const text = `Message-ID${a}${line}${b}\n`;
      expect(kernel.hasMessageIdLine(START, lay(text, "Message-ID:\nMessage-ID:"))).toBe(Number(line !== ""));
    }),
    { numRuns: 2000 },
  );
});

test("the checksum changes with any byte, and when two stretches change places", () => {
  const text = Array.from({ length: 300 }, (_, line) => `${line} ${filler(1)}`)
    .join("")
    .slice(0, 30_001);
  const sum = kernel.checksum(START, lay(text));
  fc.assert(
    fc.property(
      fc.nat(text.length - 1),
      fc.integer({ min: 1, max: 255 }),
      fc.integer({ min: 1, max: 900 }),
      (at, bits, blocks) => {
        const end = lay(text, String(bits));
        expect(kernel.checksum(START, end)).toBe(sum);
        bytes[START + at] ^= bits;
        expect(kernel.checksum(START, end)).not.toBe(sum);
        expect(kernel.checksum(START, lay(text.slice(32 * blocks) + text.slice(0, 32 * blocks)))).not.toBe(
          sum,
        );
      },
    ),
    { numRuns: 1000 },
  );
});

test("usual headers are read as the full parser reads them, and others are left to it", () => {
  const names = [
    "Message-ID: ",
    "message-id: ",
    "Message-ID : ",
    "Message-IDs: ",
    "Newsgroups: ",
    "NEWSGROUPS:",
    "Newsgroups : ",
    "Subject: ",
    " ",
    "\t",
    "",
  ];
  const values = [
    "<a@b>",
    "<c,d@e>",
    "<a b>",
    "<a>b>",
    "<>",
    "<a@b> ",
    "(c) <a@b>",
    "<\xe9@b>",
    `<${"x".repeat(248)}>`,
    `<${"x".repeat(249)}>`,
    "a",
    "a,b",
    "",
  ];
  const line = fc.tuple(fc.constantFrom(...names), fc.constantFrom(...values)).map((parts) => parts.join(""));
  const lines = fc.array(fc.oneof(line, fc.constantFrom("Message-ID: <u@v>", "Newsgroups: g")), {
    maxLength: 6,
  });
  let usual = 0;
  fc.assert(
    fc.property(lines, fc.constantFrom("\n", "\r\n"), (fields, lineEnd) => {
      const text = ["Path: a", ...fields, "", "Message-ID: <body@b>", "Newsgroups: x,y", ""].join(lineEnd);
      const found = kernel.usualHeaders(START, lay(text));
      if (found === 0) return;
      usual++;
      const headers = headerSection(text);
      expect([text.substr(found >> 9, (found >> 1) & 255), (found & 1) === 1]).toEqual([
        messageIdOf(headers),
        fieldReader("Newsgroups")(headers).includes(","),
      ]);
    }),
    { numRuns: 5000 },
  );
  expect(usual).toBeGreaterThan(500);
});

test("the header section ends where it does in text", () => {
  fc.assert(
    fc.property(soup("A: b", "\n", "\r\n", "\r", "x".repeat(17)), (rest) => {
      const text = `A:${rest}`;
      const end = kernel.headersEnd(START, lay(text, "\n\n"));
      expect(end === 0 ? undefined : text.slice(0, end - START)).toBe(headerSection(text));
    }),
  );
});

test("the build without SIMD gives the same results", () => {
  const scalar = loadKernel(new WebAssembly.Module(readFileSync("dist/kernel-scalar.wasm")), memory);
  const parts = [
    "\n",
    "\r\n",
    ".",
    "..",
    "x",
    "\xff",
    "y".repeat(61),
    "Message-ID: <a@b>\n",
    "Newsgroups: a,b\n",
    "M",
    "=ybegin ",
  ];
  const TO = 500_000;
  fc.assert(
    fc.property(soup(...parts), fc.nat(3), (text, encoding) => {
      const end = lay(text, "z".repeat(100));
      const results = (build) => [
        ...[
          "seek",
          "usualHeaders",
          "headersEnd",
          "mayBeEncoded",
          "hasSingleDot",
          "hasMessageIdLine",
          "checksum",
        ].map((name) => build[name](START, end)),
        bytes.toString("latin1", TO, build.encode(START, end, TO, encoding)),
        build.move(START, TO + 1, text.length) ?? bytes.toString("latin1", TO + 1, TO + 1 + text.length),
      ];
      expect(results(scalar)).toEqual(results(kernel));
    }),
    { numRuns: 2000 },
  );
});
