import { article, idOf } from "./files.ts";

const DATE = "Fri, 05 Sep 1997 00:00:00 +0000";
const old = (number, headers, body) => article(number, { Date: DATE, ...headers }, body);

/** Each is a title, an article that innd rejects, the kinds of its repair, and lines that it then has. */
export const FLAWED = [
  [
    "a part counter",
    old(1, { "Message-ID": `${idOf(1)}#1/1` }),
    ["message_id"],
    [`Message-ID: ${idOf(1)}`, `X-Original-Message-ID: ${idOf(1)}#1/1`],
  ],
  ["a folded id", old(91, { "Message-ID": `\n ${idOf(91)}` }), ["message_id"], [`Message-ID: ${idOf(91)}`]],
  [
    "a time with dots",
    old(92, { Date: "Fri, 5 Sep 1997 10.20.30 GMT" }),
    ["date"],
    ["Date: Fri, 05 Sep 1997 10:20:30 +0000"],
  ],
  [
    "a second part",
    old(1, { "Message-ID": `${idOf(1)}#2/2` }),
    ["message_id"],
    ["Message-ID: <1#2/2@test.example.net>"],
  ],
  [
    "an id with a comment",
    old(2, { "Message-ID": `${idOf(2)} (added by a gateway)` }),
    ["message_id"],
    [`Message-ID: ${idOf(2)}`],
  ],
  [
    "an id without brackets",
    old(3, { "Message-ID": "3@test.example.net" }),
    ["message_id"],
    [`Message-ID: ${idOf(3)}`],
  ],
  [
    "an id with odd bytes",
    old(4, { "Message-ID": "<a b..c@d@example.net.>" }),
    ["message_id"],
    ["Message-ID: <a%20b%2E.c%40d@example.net%2E>"],
  ],
  [
    "an id without a domain",
    old(5, { "Message-ID": "<5>" }),
    ["message_id"],
    ["Message-ID: <5@unknown.invalid>"],
  ],
  ["no id", old(6, { "Message-ID": undefined }), ["missing_message_id"], []],
  [
    "no Path, and a date with slashes",
    old(7, { Path: undefined, Date: "1997/09/05" }),
    ["missing_path", "date"],
    ["Path: not-for-mail", `Date: ${DATE}`, "X-Original-Date: 1997/09/05"],
  ],
  [
    "a date of RFC 850",
    old(8, { Date: "Fri, 18-Jan-85 10:00:00 EST" }),
    ["date"],
    ["Date: Fri, 18 Jan 1985 15:00:00 +0000"],
  ],
  [
    "a zone after a hyphen",
    old(9, { Date: "18 Jan 85 10:00:00-PST" }),
    ["date"],
    ["Date: Fri, 18 Jan 1985 18:00:00 +0000"],
  ],
  ["no Date", old(10, { Date: undefined, "NNTP-Posting-Date": DATE }), ["date"], [`Date: ${DATE}`]],
  [
    "a bad Injection-Date",
    old(11, { "Injection-Date": "soon" }),
    ["date"],
    ["X-Original-Injection-Date: soon"],
  ],
  ["an empty Subject", old(12, { Subject: "" }), ["missing_subject"], ["Subject: (none)"]],
  [
    "no From",
    old(13, { From: undefined, Path: "beta!alpha!ann" }),
    ["missing_from"],
    ["From: ann@alpha.UUCP"],
  ],
  [
    "two Subjects",
    old(14, { subject: "Another" }),
    ["duplicate_header"],
    ["Subject: Article 14", "X-Original-subject: Another"],
  ],
  [
    "a colon without a space",
    `Keywords:\n${old(15)}`,
    ["header_syntax"],
    ["Keywords: ", "X-Original-Keywords: "],
  ],
  [
    "a space before a colon",
    old(16).replace("Subject:", "Subject :"),
    ["header_syntax"],
    ["Subject: Article 16"],
  ],
  [
    "a line that lost its fold",
    old(17, { References: "<a@example.net>\n<b@example.net>" }),
    ["header_syntax"],
    ["X-Original-Header: <b@example.net>"],
  ],
  ["a NUL in a header", old(18, { Organization: "a\0b" }), ["header_syntax"], ["Organization: ab"]],
  ["no empty line", old(19).replace("\n\n", "\n"), ["missing_empty_line"], []],
  ["spaces for the empty line", old(20).replace("\n\n", "\n \n"), ["missing_empty_line"], []],
  [
    "a colon in Newsgroups",
    old(21, { Newsgroups: "Newsgroups: misc.test" }),
    ["newsgroups"],
    ["Newsgroups: misc.test"],
  ],
  [
    "groups only in Xref",
    old(22, { Newsgroups: undefined, Xref: "alpha misc.test:5" }),
    ["newsgroups"],
    ["Newsgroups: misc.test"],
  ],
  [
    "a comma before the Distribution",
    old(23, { Distribution: ",usa" }),
    ["distribution"],
    ["Distribution: usa"],
  ],
  [
    "A News",
    `Aalpha.101\nmisc.test\nbeta!alpha!ann\nWed May  5 10:00:00 1982\nTape drives\n${old(24).split("\n\n")[1]}`,
    ["a_news"],
    [
      "Message-ID: <101@alpha.UUCP>",
      "Path: beta!alpha!ann",
      "From: ann@alpha.UUCP",
      "Subject: Tape drives",
      "Date: Wed, 05 May 1982 10:00:00 +0000",
    ],
  ],
  [
    "early B News",
    `From: beta!alpha!ann\nNewsgroups: misc.test\nTitle: Tape drives\nArticle-I.D.: alpha.102\nPosted: Fri Nov 12 10:00:00 1982\n\n${old(25).split("\n\n")[1]}`,
    ["early_b_news"],
    [
      "Message-ID: <102@alpha.UUCP>",
      "Path: beta!alpha!ann",
      "Subject: Tape drives",
      "Date: Fri, 12 Nov 1982 10:00:00 +0000",
    ],
  ],
];
