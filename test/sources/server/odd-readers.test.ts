import { expect, test } from "vitest";
import { configure, newspump, send } from "../../support/cli.ts";
import { arrived, article, idOf, range, scratch } from "../../support/files.ts";
import { startPeer } from "../../support/peer.ts";
import { readerServer } from "../../support/reader-server.ts";

const LISTING = ["LIST", "GROUP", "XOVER"];
const everything = arrived(range(30).map((number) => article(number)));

async function serverWith(verbs, interfere = () => undefined) {
  const server = Object.assign(await readerServer(verbs), { interfere });
  server.post("misc.a", range(20));
  server.post("misc.b", range(10, 21));
  return server;
}

async function pull(server, groups = "*") {
  const peer = await startPeer();
  return { ...(await send(peer, `127.0.0.1:${server.port}`, "--groups", groups)), peer };
}

const noIds = (reply) => (_, rest) => (rest.startsWith("<") ? reply : undefined);
const overviewWith =
  (change) =>
  (verb, range, { group }) =>
    verb === "XOVER"
      ? [
          "224 follows",
          ...[...group.articles].flatMap(([number, id]) => change(number, id, range)),
          ".",
        ].join("\r\n")
      : undefined;

test.each([
  ["knows no message-id", undefined, noIds("430 no such article")],
  ["takes no message-id", undefined, noIds("501 syntax")],
  ["has lost some message-ids", undefined, (_, rest) => (/^<\d*[27]@/.test(rest) ? "430 no" : undefined)],
  ["has only HEAD and BODY", [...LISTING, "HEAD", "BODY"]],
  ["has only HEAD and BODY by number", [...LISTING, "HEAD", "BODY"], noIds("500 what?")],
  [
    "gives only the current article",
    undefined,
    (verb, rest) => (/^(ARTICLE|HEAD|BODY)$/.test(verb) && rest ? "501 no" : undefined),
  ],
  ["lists by HEAD alone", ["LIST", "GROUP", "HEAD", "ARTICLE"]],
  ["has an empty overview", undefined, overviewWith(() => [])],
  [
    "has a tab in some subjects",
    undefined,
    overviewWith((number, id) => `${number}\ts${id % 3 ? "" : "\tx"}\tf\td\t${idOf(id)}\t\t200\t4`),
  ],
  [
    "lists ids without brackets",
    undefined,
    overviewWith((number, id) => `${number}\ts\tf\td\t${idOf(id).slice(1, -1)}`),
  ],
  [
    "lists made-up ids",
    undefined,
    overviewWith((number) => `${number}\ts\tf\td\t<${number}@local.example.net>`),
  ],
])("all comes from a server that %s", async (_, verbs, interfere) => {
  const { code, peer } = await pull(await serverWith(verbs, interfere));
  expect([code, peer.articles]).toEqual([0, everything]);
});

test("a 451 costs one article, and no connection", async () => {
  const server = await serverWith(undefined, (verb, id) =>
    verb === "ARTICLE" && id === idOf(5) ? "451 removed" : undefined,
  );
  const { code, books } = await pull(server);
  expect([code, books.accepted, books.missing, server.sessions.length]).toEqual([0, 29, 1, 2]);
});

test("an article that has taken another's number is not sent under that one's id", async () => {
  const server = await serverWith(undefined, noIds("430 no"));
  server.textOf = (id) => article(id === 5 ? 99 : id);
  const { books, peer } = await pull(server);
  expect([books.accepted, books.missing, peer.articles.has(idOf(5))]).toEqual([29, 1, false]);
});

test.each([
  ["an overview", undefined, 60],
  ["STAT and NEXT", ["LIST", "GROUP", "STAT", "NEXT", "ARTICLE"], 15_000],
])("gaps of a billion numbers are crossed with %s", async (_, verbs, mostCommands) => {
  const server = await readerServer(verbs);
  for (const [first, next] of [
    [1, 1],
    [11, 1e9],
    [21, 2e9],
  ]) {
    server.post("misc.a", []);
    server.groups.get("misc.a").next = next;
    server.post("misc.a", range(10, first));
  }
  const { code, peer } = await pull(server);
  expect([code, peer.articles]).toEqual([0, everything]);
  expect(server.commands.length - server.count("ARTICLE")).toBeLessThan(mostCommands);
});

test("a wide range that holds more than one reply may is listed in parts", async () => {
  const server = await readerServer();
  server.post("misc.a", [1]);
  server.groups.get("misc.a").next = 1e8;
  server.post("misc.a", range(999, 2));
  server.interfere = (verb, numbers, session) =>
    overviewWith((number, id) => {
      const [first, last] = numbers.split("-").map(Number);
      return number < first || number > last ? [] : `${number}\t${"x".repeat(20_000)}\tf\td\t${idOf(id)}`;
    })(verb, numbers, session);
  expect(await pull(server)).toMatchObject({ code: 0, books: { accepted: 1000, refused: 0 } });
});

test.each([
  [
    "gives none of its articles",
    "*",
    (verb) => (/^(ARTICLE|BODY)$/.test(verb) ? "430 no" : undefined),
    65,
    "gave none of the articles",
  ],
  ["has no group that matches", "comp.*", undefined, 66, "no group that matches comp.*"],
  [
    "lets us read no group",
    "*",
    (verb) => (verb === "GROUP" ? "502 no" : undefined),
    66,
    "lets us read no group",
  ],
])("neither send nor run exits with 0 if the server %s", async (_, groups, interfere, code, message) => {
  const server = await serverWith(undefined, interfere);
  const config = configure(
    scratch(),
    { alpha: await startPeer() },
    `[[sources]]\ntype = "server"\nurl = "${server.url}"\ngroups = "${groups}"`,
  );
  for (const result of [await pull(server, groups), await newspump(["run", "-c", config])])
    expect(result).toMatchObject({ code, stderr: expect.stringContaining(message) });
});
