// Bodies and headers of the kinds that `exclude_types` must tell apart.

import { article, range } from "./files.ts";

export const bytes = (count) => Buffer.from(range(count).map((at) => (at * at * 31 + at * 7) % 251));
const pieces = (text, length) => text.match(new RegExp(`[^]{1,${length}}`, "g"));

export const base64 = (data) => `${pieces(Buffer.from(data).toString("base64"), 76).join("\n")}\n`;

export function yenc(data, part = "") {
  const escaped = [...data].map((byte) => {
    const code = (byte + 42) % 256;
    return [0, 10, 13, 61].includes(code) ? `=${String.fromCharCode(code + 64)}` : String.fromCharCode(code);
  });
  const lines = range(Math.ceil(data.length / 128), 0).map((line) =>
    escaped.slice(128 * line, 128 * line + 128).join(""),
  );
  const start = part
    ? `part=2 line=128 size=999999 name=a.bin\n=ypart begin=1 end=${data.length}`
    : `line=128 size=${data.length} name=a.bin`;
  return `=ybegin ${start}\n${lines.join("\n")}\n=yend size=${data.length} crc32=12345678\n`;
}

export function uuLines(data) {
  const digit = (value) => String.fromCharCode(32 + (value || 64));
  return pieces(data.toString("latin1"), 45)
    .map((line) => {
      const groups = pieces(line, 3).map((three) => {
        const value = Buffer.from(three.padEnd(3, "\0"), "latin1").readUIntBE(0, 3);
        return [18, 12, 6, 0].map((shift) => digit((value >> shift) & 63)).join("");
      });
      return `${digit(line.length)}${groups.join("")}\n`;
    })
    .join("");
}

export const uuencode = (data) => `begin 644 a.bin\n${uuLines(data)}\`\nend\n`;

export const part = (type, content, encoding = "7bit") =>
  `Content-Type: ${type}\nContent-Transfer-Encoding: ${encoding}\n\n${content}`;

/** The headers and the body. */
export const multipart = (kind, boundary, parts) => [
  { "Content-Type": `multipart/${kind};\n\tboundary="${boundary}"` },
  `A preamble.\n${parts.map((text) => `--${boundary}\n${text}\n`).join("")}--${boundary}--\n`,
];

/** Articles 1 to 7: text, a binary, a large one, HTML, a cancel, spam, and text that another site has passed on. */
export const mixedArticle = (number) =>
  article(
    number,
    ...[
      [],
      [{}, `See below.\n\n${yenc(bytes(300))}`],
      [{}, yenc(bytes(200_000), true)],
      multipart("alternative", "b", [part("text/plain", "Hello"), part("text/html", "<p>Hello")]),
      [{ Control: "cancel <1@example.net>" }],
      [{ From: "Someone\n <offers@SPAM.example.net>" }],
      [{ Path: "relay.example.net!a.farm.example.net!not-for-mail" }],
    ][(number - 1) % 7],
  );

/** Only the first of those passes these. */
export const STRICT_RULES = `exclude_types = ["binary", "html", "cancel"]
exclude_headers = { From = ["*@spam.example.net*"] }
require_headers = { subject = "article *" }
exclude_path = ["*.farm.example.net"]
`;

export const KEPT_BY_STRICT_RULES = {
  "exclude_types.binary": 2,
  "exclude_types.html": 1,
  "exclude_types.cancel": 1,
  "exclude_headers.From": 1,
  exclude_path: 1,
};
