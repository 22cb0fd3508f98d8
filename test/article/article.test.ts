import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseDate } from "../../src/article/date.ts";
import { isMessageId } from "../../src/nntp/message-id.ts";
import { inspectText } from "../../src/spool/threads/inspect.ts";

describe("headers", () => {
  test.each([
    "Message-ID: <a@b>\n\n",
    "Path: x\r\nmessage-id:\t <a@b>  \r\n\r\n",
    "MESSAGE-ID :\n  <a@b>\nPath: x\n\n",
    "\xef\xbb\xbfMessage-Id: <a@b> (added by a gateway)\n\n",
    "X-Message-ID: <no@b>\nSubject: x\n Message-ID: <no@b>\nMessage-ID: <a@b>",
  ])("%j has its id found", (text) => expect(inspectText(text, false).id).toBe("<a@b>"));

  test.each([
    ["", /empty/],
    ["just some text\n", /not a header field/],
    ["Path: x\n\nMessage-ID: <a@b>\n", /no Message-ID/],
    ["Message-ID: <a b@c>\n\n", /holds a space/],
    ["\xff\xfeP\0a\0", /UTF-16/],
    [`Message-ID: <a@b>\nX: ${"x".repeat(1 << 20)}\n\n`, /header section is longer/],
  ])("invalid input %# is named with its cause", (text, cause) => {
    expect(inspectText(text, false)).toEqual({ kind: "invalid", cause: expect.stringMatching(cause) });
  });

  test("arbitrary bytes give a well-formed id or a cause", () => {
    const piece = fc.oneof(
      fc.constantFrom("Message-ID:", "<a@b>", "<", ">", " ", "\n", "\r\n", "(", ")", "\0"),
      fc.string(),
    );
    fc.assert(
      fc.property(fc.array(piece), (pieces) => {
        const result = inspectText(`Message-ID:${pieces.join("")}`, true);
        expect(result.kind === "invalid" || isMessageId(result.id)).toBe(true);
      }),
      { numRuns: 3000 },
    );
  });
});

describe("dates", () => {
  test.each([
    ["Sat, 19 Dec 2026 17:53:49 +0100 (CET)", "2026-12-19T16:53:49"],
    ["Friday, 19-Nov-82 16:14:55 EST", "1982-11-19T21:14:55"],
    ["Fri Nov 19 16:14:55 1982", "1982-11-19T16:14:55"],
    ["Mon Apr  5 10:00:00 PDT 1993", "1993-04-05T17:00:00"],
    ["5 Apr 93 21:02 GMT", "1993-04-05T21:02:00"],
    ["20 APR 1993 08:15:00 -0500", "1993-04-20T13:15:00"],
    ["Tue, 6 Apr 1993 12:00:00 MET DST", "1993-04-06T10:00:00"],
    ["Wed, 5 Jan 100 01:02:03 GMT+2", "2000-01-04T23:02:03"],
    ["1998/10/06", "1998-10-06T00:00:00"],
    ["2026-12-19T17:53:49Z", "2026-12-19T17:53:49"],
    ["April 20, 1993 3:05 PM", "1993-04-20T15:05:00"],
  ])("%s", (text, iso) => expect(new Date(parseDate(text)).toISOString()).toBe(`${iso}.000Z`));

  test.each(["", "yesterday", "31 Feb 1993 10:00 GMT", "5 Apr 1993 25:61"])("%j is no date", (text) => {
    expect(parseDate(text)).toBeUndefined();
  });

  test("any time survives being written as mail software writes it", () => {
    fc.assert(
      fc.property(fc.integer({ min: 0, max: 2 ** 31 - 1 }), (seconds) => {
        expect(parseDate(new Date(1000 * seconds).toUTCString())).toBe(1000 * seconds);
      }),
    );
  });
});
