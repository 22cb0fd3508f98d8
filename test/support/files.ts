import { chmodSync, mkdirSync, mkdtempSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";
import { until } from "./wait.ts";

/** A directory that is removed after the test. Servers that run as other users can enter it. */
export function scratch() {
  const directory = mkdtempSync(join(tmpdir(), "newspump-test-"));
  chmodSync(directory, 0o755);
  onTestFinished(() => until(() => remove(directory)));
  return directory;
}

/** False if a file has come meanwhile: the child of a killed program, such as a channel's, writes until it ends. */
function remove(directory) {
  try {
    rmSync(directory, { recursive: true, force: true });
    return true;
  } catch (error) {
    if (error.code !== "ENOTEMPTY") throw error;
    return false;
  }
}

/** Strings are written a byte a character. The file is dated long ago, as one that is finished. */
export function put(path, content) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content, "latin1");
  utimesSync(path, 1e9, 1e9);
  return path;
}

export const range = (count, first = 1) => Array.from({ length: count }, (_, place) => first + place);

export const idOf = (number) => `<${number}@test.example.net>`;

const TODAY = new Date().toUTCString();

/** An article with LF line ends. A header that is given as undefined is left out. */
export function article(number, headers = {}, body = `Body of ${number}.\n.A line with a dot\n.\nThe end\n`) {
  const fields = {
    Path: "origin.example.net!not-for-mail",
    From: "poster@example.net",
    Newsgroups: "misc.test",
    Subject: `Article ${number}`,
    Date: TODAY,
    "Message-ID": idOf(number),
    ...headers,
  };
  const lines = Object.entries(fields).filter(([, value]) => value !== undefined);
  return `${lines.map(([name, value]) => `${name}: ${value}\n`).join("")}\n${body}`;
}

/** The plain reference for RFC 3977, 3.1.1. */
export function wire(text) {
  const lines = text.split(/\r?\n/);
  if (lines.at(-1) === "") lines.pop();
  return `${lines.map((line) => `${line.startsWith(".") ? "." : ""}${line}\r\n`).join("")}.\r\n`;
}

export const filler = (bytes) => `${"x".repeat(99)}\n`.repeat(Math.ceil(bytes / 100));

/** A spool with a list beside it. `expected` is what a peer should end up with. */
export function spoolOf(count, make = (number) => article(number)) {
  const directory = scratch();
  const spool = join(directory, "spool");
  const expected = new Map();
  mkdirSync(spool);
  const add = (number) => {
    const text = make(number);
    put(join(spool, String(number)), text);
    expected.set(idOf(number), wire(text));
    return `spool/${number} ${idOf(number)}\n`;
  };
  const lines = range(count).map(add);
  return { directory, spool, lines, list: put(join(directory, "list"), lines.join("")), expected, add };
}

export const rnews = (articles) => articles.map((text) => `#! rnews ${text.length}\n${text}`).join("");

export const mbox = (articles) =>
  articles
    .map((text) => `From news Fri Sep  5 00:00:00 1997\n${text.replace(/^(>*From )/gm, ">$1")}\n`)
    .join("");

/** As in the Usenet collection of archive.org: nothing is quoted. */
export const googleMbox = (articles) =>
  articles.map((text, place) => `From -41000000000000${10_000 + place}\n${text}\n`).join("");

/** What a peer has once it has been sent these. */
export const arrived = (texts) =>
  new Map(texts.map((text) => [/^Message-ID: (\S+)/m.exec(text)[1], wire(text)]));
