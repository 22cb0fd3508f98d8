// A source that hangs, and the articles that must arrive while it does.
import { appendFileSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, start } from "../../support/cli.ts";
import { article, idOf, put, range, scratch, wire } from "../../support/files.ts";
import { ihaveOnly } from "../../support/nntp-server.ts";
import { startPeer } from "../../support/peer.ts";
import { until } from "../../support/wait.ts";

const FAR = range(300, 1000);
const listSource = (name) => `[[sources]]\ntype = "batch"\npath = "${name}/list"\n`;

function addTo(directory, numbers, group) {
  for (const number of numbers) put(join(directory, String(number)), article(number, { Newsgroups: group }));
  appendFileSync(join(directory, "list"), numbers.map((number) => `${number} ${idOf(number)}\n`).join(""));
}

/** A reader server that lists its articles at once, and hands none over until `resume`. */
async function hangingServer() {
  let held = [];
  const overview = (number) => `${number}\ts\tf\t${new Date().toUTCString()}\t${idOf(number)}\t\t300\t4\r\n`;
  const server = await startPeer({
    command(verb, rest, session) {
      const [low, high] = [FAR[0], FAR.at(-1)];
      if (verb === "CAPABILITIES") return "101\r\nVERSION 2\r\nREADER\r\nOVER\r\nLIST ACTIVE\r\n.";
      if (verb === "LIST")
        return rest.startsWith("ACTIVE") ? `215\r\nfar.test ${high} ${low} y\r\n.` : undefined;
      if (verb === "GROUP") return `211 ${FAR.length} ${low} ${high} far.test`;
      if (verb === "OVER") return `224\r\n${FAR.map(overview).join("")}.`;
      if (verb !== "ARTICLE" && verb !== "HEAD") return undefined;
      const text = article(Number.parseInt(rest.slice(1), 10), { Newsgroups: "far.test" });
      const reply =
        verb === "HEAD"
          ? `221 0 ${rest}\r\n${wire(text.split("\n\n")[0])}`
          : `220 0 ${rest}\r\n${wire(text)}`;
      if (verb === "HEAD" || !held) return reply.slice(0, -2);
      held.push(() => session.send(reply.slice(0, -2)));
      return false;
    },
  });
  server.resume = () => {
    for (const answer of held) answer();
    held = undefined;
  };
  return server;
}

test.each([
  ["streams", undefined],
  ["takes only IHAVE", ihaveOnly],
])(
  "a server that hangs holds up no local article, of another peer or of one that waits for it and %s",
  async (_, command) => {
    const directory = scratch();
    const [server, same, other] = [await hangingServer(), await startPeer({ command }), await startPeer()];
    put(join(directory, "local/list"), "");
    const sources = `[[sources]]\ntype = "server"\nurl = "${server.url}"\ngroups = "far.*"\n${listSource("local")}`;
    start([
      "daemon",
      "-c",
      configure(
        directory,
        { same: [same, "max_connections = 1"], other: [other, 'groups = "misc.*"'] },
        sources,
      ),
    ]);
    await until(() => server.count("ARTICLE") > 0);
    addTo(join(directory, "local"), range(100), "misc.test");
    await until(() => same.articles.size === 100 && other.articles.size === 100);
    server.resume();
    await until(() => same.articles.size === 100 + FAR.length);
    expect(same.bodies.toSorted()).toEqual([...range(100), ...FAR].map(idOf).sort());
  },
);

test("a dead mount holds two reader threads at most, and no other source's articles", async () => {
  const directory = scratch();
  const peers = { a: await startPeer(), b: await startPeer(), c: await startPeer() };
  const env = {
    NODE_OPTIONS: "--require ./test/support/dead-mount.cjs",
    // The mount is simulated in node:fs.
    NEWSPUMP_PORTABLE: "1",
    DEAD: put(join(directory, "hung"), ""),
  };
  put(join(directory, "local/list"), "");
  addTo(join(directory, "dead"), FAR, "misc.test");
  start(["daemon", "-c", configure(directory, peers, listSource("dead") + listSource("local"))], { env });
  const allHave = (count) =>
    until(() => Object.values(peers).every(({ articles }) => articles.size === count));
  await until(() => readFileSync(env.DEAD).length > 0);
  for (const round of range(3)) {
    addTo(join(directory, "local"), range(20, 20 * round), "misc.test");
    await allHave(20 * round);
  }
  expect(readFileSync(env.DEAD).length).toBeLessThanOrEqual(2);
  rmSync(env.DEAD);
  await allHave(60 + FAR.length);
  for (const number of FAR) expect(peers.a.articles.get(idOf(number))).toBe(wire(article(number)));
});
