// Source servers that lack the commands which nnrpd has.
import { expect, test } from "vitest";
import { send } from "../../support/cli.ts";
import { article, idOf, range, wire } from "../../support/files.ts";
import { firstTimes, startPeer } from "../../support/peer.ts";

const numbers = [3, 4, 7];
const block = (code, lines) => [code, ...lines, "."].join("\r\n");
const LISTINGS = {
  HDR: block(
    "225",
    numbers.map((number) => `${number} ${idOf(number)}`),
  ),
  XHDR: block(
    "221",
    numbers.map((number) => `${number} ${idOf(number)}`),
  ),
  XOVER: block(
    "224",
    numbers.map((number) => `${number}\ts\tf\td\t${idOf(number)}\t\t200\t4`),
  ),
  LISTGROUP: block("211 3 3 7 misc.test", numbers),
  NEWNEWS: block("230", numbers.map(idOf)),
};

function reader(verbs, interfere = () => undefined) {
  const command = (verb, rest, session) => {
    const number = Number(/\d+/.exec(rest));
    const replies = {
      ...LISTINGS,
      LIST: block("215", ["misc.test 7 3 y", "other.group 9 1 y"]),
      GROUP: "211 3 3 7 misc.test",
      DATE: "111 20261219120000",
      STAT: numbers.includes(number) ? `223 ${number} ${idOf(number)}` : "423 none",
      ARTICLE: `220 0 ${rest}\r\n${wire(article(number)).trimEnd()}`,
    };
    return (
      interfere(verb, rest, session) ??
      ([...verbs, "ARTICLE"].includes(verb) ? replies[verb] : verb === "QUIT" ? undefined : "500 what?")
    );
  };
  return startPeer({ command });
}

async function pull(source) {
  const peer = await startPeer();
  return { peer, ...(await send(peer, source.url, "--groups", "misc.*")) };
}

const expected = new Map(numbers.map((number) => [idOf(number), wire(article(number))]));

test.each([
  "LIST GROUP HDR",
  "LIST GROUP XOVER",
  "LIST GROUP XHDR",
  "LIST GROUP LISTGROUP STAT",
  "LIST GROUP STAT",
  "NEWNEWS DATE",
])("a server with only %s is read", async (verbs) => {
  const { code, peer } = await pull(await reader(verbs.split(" ")));
  expect([code, peer.articles]).toEqual([0, expected]);
});

test.each([
  [
    "many",
    range(60)
      .map((number) => `misc.${number}.*`)
      .join(),
    "name fewer at a time",
  ],
  ["one long", `${"x".repeat(500)}*`, "name fewer at a time"],
  ["INN's", "misc.[st]*", "try groups without ["],
])("%s patterns, which NEWNEWS cannot take, are named as the cause", async (_, groups, cause) => {
  const source = await reader(["DATE"], (verb) => (verb === "NEWNEWS" ? "501 syntax" : undefined));
  const { code, stderr } = await send(await startPeer(), source.url, "--groups", groups);
  expect([code, stderr]).toEqual([75, expect.stringContaining(cause)]);
  expect(source.commands.filter((line) => line.length > 510)).toEqual([]);
});

test("an article that has gone is missing, and one cut off by a lost connection is fetched again", async () => {
  const once = firstTimes();
  const interfere = (verb, id, session) => {
    if (verb !== "ARTICLE") return undefined;
    if (id === idOf(4) || id === "4") return "430 gone";
    return id === idOf(7) && once() ? session.hangUp(`220 0 ${id}\r\nPath: cut`) : undefined;
  };
  const { books, peer } = await pull(await reader(["LIST", "GROUP", "XOVER"], interfere));
  expect([books.missing, peer.articles]).toEqual([
    1,
    new Map([...expected].filter(([id]) => id !== idOf(4))),
  ]);
});

test("a malformed id in a listing reaches no command", async () => {
  const odd = block("221", [...range(2, 5).map((number) => `${number} <a b\0${number}>`), `3 ${idOf(3)}`]);
  const { json, peer } = await pull(
    await reader(["LIST", "GROUP"], (verb) => (verb === "XHDR" ? odd : undefined)),
  );
  expect([json.invalid, peer.bodies]).toEqual([2, [idOf(3)]]);
});
