// What the suites for other news software share.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished } from "vitest";
import { newspump, send } from "./cli.ts";
import { article, filler, range, spoolOf } from "./files.ts";
import { innSite } from "./inn.ts";
import { startPeer } from "./peer.ts";
import { freePort } from "./process.ts";

/** With dots, lines that an mbox would quote, crossposts, and one that is longer than any buffer. */
export const TEXTS = range(12).map((number) =>
  article(
    number,
    { Newsgroups: number % 4 ? "misc.test" : "misc.test,alt.binaries.test" },
    `Body of ${number}.\n.A dot\n.\n..\n\nFrom here on\n>From there\n${filler(number === 1 ? 200_000 : 0)}The end\n`,
  ),
);

/** An INN with readers that holds those. */
export async function upstream(method = "tradspool") {
  const site = await (await innSite(method, { READERS: "true" })).start();
  await send(site, "--ordered", spoolOf(TEXTS.length, (number) => TEXTS[number - 1]).list);
  return site;
}

/** Runs a command for each connection, as inetd does. */
export async function inetd([program, ...args], env = {}) {
  const port = await freePort();
  const server = createServer({ pauseOnConnect: true }, (socket) => {
    spawn(program, args, { stdio: [socket, socket, "ignore"], env: { ...process.env, ...env } });
    socket.destroy();
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  onTestFinished(() => server.close());
  return { url: `nntp://127.0.0.1:${port}`, port };
}

/** Servers add headers, so the id, the subject and the body stand for an article. */
const essence = (text) => [
  /^Message-ID: (\S+)/im.exec(text)[1],
  /^Subject: (.*)/m.exec(text)[1],
  text.slice(text.indexOf("\n\n")),
];

/** `send` with these arguments delivers exactly the true articles, and has nothing to say. */
export async function expectTrueArticles(args, options) {
  const peer = await startPeer();
  const { code, stderr, books } = await newspump(
    ["send", "--quiet", "--json", "--to", peer.url, ...args],
    options,
  );
  const texts = [...peer.articles.values()].map((block) =>
    block.slice(0, -3).replaceAll("\r\n", "\n").replace(/^\./gm, ""),
  );
  expect({ code, stderr, missing: books?.missing, ids: [...peer.articles.keys()].sort() }).toEqual({
    ...{ code: 0, stderr: "", missing: 0 },
    ids: TEXTS.map((text) => essence(text)[0]).sort(),
  });
  expect(texts.map(essence).sort()).toEqual(TEXTS.map(essence).sort());
}

/** `send` delivers nothing, and says why. */
export async function expectRefusal(source, cause) {
  const peer = await startPeer();
  const { code, stderr } = await send(peer, source);
  expect([code, peer.bodies, stderr]).toEqual([65, [], expect.stringMatching(cause)]);
}

export async function expectTakesNoFeed(server) {
  const results = [
    await newspump(["probe", "--require-feed", server.url]),
    await send(server, spoolOf(1).spool),
  ];
  expect(results.map(({ code, stderr }) => [code, stderr])).toEqual(
    results.map(() => [77, expect.stringMatching(/takes? no feed/)]),
  );
}
