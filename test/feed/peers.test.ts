// How peers misbehave, and what the feeder does about each kind (docs/protocol.md).
import { describe, expect, test } from "vitest";
import { configure, newspump, SPOOL_SOURCE, send, start } from "../support/cli.ts";
import { article, filler, idOf, spoolOf } from "../support/files.ts";
import { ihaveOnly } from "../support/nntp-server.ts";
import { firstTimes, startPeer } from "../support/peer.ts";
import { launch } from "../support/process.ts";
import { sleep, until } from "../support/wait.ts";

async function feed(script, { count = 20, make, flags = [] } = {}) {
  const { list, expected } = spoolOf(count, make);
  const peer = await startPeer(script);
  return { peer, expected, ...(await send(peer, list, ...flags)) };
}

/** Every article arrives intact, and the feeder knows that all is settled. */
async function feedAll(script, options) {
  const result = await feed(script, options);
  const { code, books, peer, expected } = result;
  expect(peer.articles).toEqual(expected);
  expect([code, books.accepted + books.refused + books.rejected]).toEqual([0, expected.size]);
  return result;
}

const large = (bytes) => (number) => article(number, {}, filler(bytes));

describe("a peer that defers", () => {
  test.each([
    ["CHECK", (id) => `431 ${id}`, () => undefined],
    ["IHAVE", () => "436 later", ihaveOnly],
  ])("%s is offered the article again until it takes it", async (deferred, reply, otherwise) => {
    const defers = firstTimes(2);
    const command = (verb, id) =>
      verb === deferred && id === idOf(3) && defers(id) ? reply(id) : otherwise(verb);
    const { peer, books } = await feedAll({ command });
    expect(peer.commands.filter((line) => line === `${deferred} ${idOf(3)}`)).toHaveLength(3);
    expect([books.accepted, peer.bodies.at(-1)]).toEqual([20, idOf(3)]);
  });

  test("for ever keeps the article pending", async () => {
    const command = (verb, id) => (verb === "CHECK" && id === idOf(3) ? `431 ${id}` : undefined);
    const { code, books } = await feed({ command }, { flags: ["--patience", "1s"] });
    expect([code, books.accepted, books.pending]).toEqual([75, 19, 1]);
  });

  test("TAKETHIS with 431 gets the article again", async () => {
    const defers = firstTimes();
    const { books } = await feedAll({ article: (id) => (defers(id) ? `431 ${id}` : undefined) });
    expect(books.accepted).toBe(20);
  });
});

describe("a peer that turns us away", () => {
  test.each(["400 too busy", "502 not now"])("with %s is called again", async (greeting) => {
    const { stderr, peer } = await feedAll({
      greet: (session) => (session.number === 1 ? session.hangUp(greeting) : undefined),
    });
    expect(stderr).toContain(greeting);
    expect(peer.sessions).toHaveLength(2);
  });

  test("on extra connections keeps the one that works", async () => {
    const { peer, stderr } = await feedAll(
      {
        greet: (session) => (session.number > 1 ? session.hangUp("400 one is enough") : undefined),
        command: ihaveOnly,
        write: (text, { socket }) =>
          /^400/.test(text) ? socket.write(text) : setTimeout(() => socket.write(text), 5),
      },
      { count: 150 },
    );
    expect(stderr).toContain("keeping to 1 connection");
    expect(peer.sessions[0].offers).toBe(150);
  });
});

describe("what is unanswered is offered again", () => {
  test.each([
    ["a 400", (session) => session.hangUp("400 going down")],
    ["a reset", (session) => session.socket.resetAndDestroy() && false],
    ["silence", () => false],
  ])("after %s in mid-pipeline", async (_, fail) => {
    const article = (_id, _block, session) =>
      session.number === 1 && session.server.articles.size >= 7 ? fail(session) : undefined;
    const { books } = await feedAll({ article }, { flags: ["--reply-timeout", "1s", "--connections", 1] });
    expect(books.rejected).toBe(0);
  });

  test("and a 438 for an article that had arrived is final", async () => {
    const article = (id, block, session) =>
      id === idOf(20) && session.server.articles.set(id, block) ? session.hangUp() : undefined;
    const { books } = await feedAll({ article });
    expect([books.accepted, books.refused]).toEqual([19, 1]);
  });

  test("but an article that kills the connection each time holds up no other", async () => {
    const article = (id, _, session) => (id === idOf(5) ? session.hangUp() : undefined);
    const { code, books, peer } = await feed({ article }, { flags: ["--patience", "3s"] });
    expect([code, books.pending, peer.articles.size]).toEqual([75, 1, 19]);
  });
});

test("a peer that stops reading meets a deadline", async () => {
  const command = (verb, _, session) => {
    if (verb === "TAKETHIS" && session.number === 1) session.socket.pause();
  };
  const flags = ["--reply-timeout", "1s", "--connections", 1];
  const { stderr } = await feedAll({ command }, { count: 2, make: large(20e6), flags });
  expect(stderr).toContain("the server has read nothing for 1s");
});

describe("an idle connection", () => {
  async function daemon(script, keys) {
    const spool = spoolOf(1);
    const peer = await startPeer(script);
    const running = start([
      "daemon",
      "-c",
      configure(spool.directory, { alpha: [peer, keys] }, SPOOL_SOURCE),
    ]);
    await until(() => peer.articles.size === 1);
    return { ...spool, peer, running };
  }

  test.each([undefined, "400 idle too long", "503 timeout"])(
    "that the peer closes (%s) is reopened quietly",
    async (line) => {
      const { peer, running, add } = await daemon();
      await sleep(100);
      peer.sessions[0].hangUp(line);
      await until(() => peer.sessions[0].socket.destroyed);
      add(2);
      await until(() => peer.articles.size === 2);
      expect((await running.stop()).stderr).not.toMatch(/warn|error/);
    },
  );

  test("that answers 500 once it is old is replaced by another streaming one", async () => {
    const command = (verb, id, session) =>
      verb === "CHECK" && id === idOf(2) && session.number === 1 ? "500 too old" : undefined;
    const { peer, running, add } = await daemon({ command });
    add(2);
    await until(() => peer.articles.size === 2);
    expect([peer.count("IHAVE"), peer.count("MODE")]).toEqual([0, 0]);
    expect((await running.stop()).stderr).not.toMatch(/warn|error/);
  });

  test("is closed by us first, with QUIT", async () => {
    const { peer } = await daemon({}, 'idle_timeout = "500ms"');
    await until(() => peer.sessions[0].socket.destroyed);
    expect(peer.commands.at(-1)).toBe("QUIT");
  });
});

describe("replies", () => {
  const wantsEven = (verb, id) => (verb === "CHECK" && /[13579]@/.test(id) ? `438 ${id}` : undefined);
  const expectEven = ({ books, peer }) => {
    expect([books.accepted, books.refused]).toEqual([10, 10]);
    expect(peer.bodies.filter((id) => /[02468]@/.test(id))).toHaveLength(10);
    expect(peer.sessions).toHaveLength(1);
  };

  test("out of order are matched by message-id", async () => {
    const held = [];
    const write = (text, { socket }) => {
      if (held.unshift(text) === 1) setImmediate(() => socket.write(held.splice(0).join("")));
    };
    expectEven(await feed({ command: wantsEven, write }));
  });

  test("without a message-id belong to the oldest open command", async () => {
    expectEven(
      await feed({
        command: wantsEven,
        write: (text, { socket }) => socket.write(text.replace(/ <.*>/, " ok")),
      }),
    );
  });

  test("in fragments, with bare LF and any text, are read by their code", async () => {
    let turn = Promise.resolve();
    const write = (text, { socket }) => {
      for (const piece of text
        .replaceAll("\r", "")
        .replace(/>/, "> 439 rejected <1@test.example.net> \xff")
        .match(/.{1,13}/gs)) {
        turn = turn.then(() => sleep(1)).then(() => socket.writable && socket.write(piece, "latin1"));
      }
    };
    expectEven(await feed({ command: wantsEven, write }, { flags: ["--connections", 1] }));
  });

  test("of 439 to CHECK are refusals", async () => {
    expectEven(await feed({ command: (verb, id) => wantsEven(verb, id)?.replace("438", "439") }));
  });

  test.each([1, 7])("of 501 without an id reject article %i only", async (odd) => {
    const { books, peer } = await feed({
      command: (_, id) => (id === idOf(odd) ? "501 Syntax error" : undefined),
    });
    expect([books.accepted, books.rejected, peer.articles.has(idOf(odd)), peer.sessions.length]).toEqual([
      19,
      1,
      false,
      1,
    ]);
  });

  test.each(["TAKETHIS", "IHAVE"])(
    "that reject before the body of %s is written leave the connection in step",
    async (early) => {
      const command = (verb, id, session) => {
        if (verb !== early || id !== idOf(1)) return early === "IHAVE" ? ihaveOnly(verb) : undefined;
        if (verb === "TAKETHIS") return `439 ${id} too large`;
        session.socket.once("data", () => {
          session.incoming.answered = true;
          session.send("437 too large");
        });
        return "335 go";
      };
      const { books, peer, expected } = await feed(
        { command },
        { count: 3, make: large(8e6), flags: ["--connections", 1] },
      );
      expected.delete(idOf(1));
      expect([books.accepted, books.rejected, peer.sessions.length]).toEqual([2, 1, 1]);
      expect(peer.articles).toEqual(expected);
    },
  );

  test.each([
    ["about another article", (id) => `239 <stray@example.net>\r\n238 ${id}`],
    ["given twice", (id) => `238 ${id}\r\n238 ${id}`],
    ["of the wrong kind", (id) => `239 ${id}`],
    ["that are bare and of the wrong kind", () => "239"],
    ["of IHAVE's kind", () => "235 thanks"],
    ["that are none", () => "Segmentation fault"],
    ["without end", () => "2".repeat(100_000)],
  ])("%s credit no article", async (_, reply) => {
    const once = firstTimes();
    await feedAll({
      command: (verb, id) => (verb === "CHECK" && id === idOf(4) && once() ? reply(id) : undefined),
    });
  });
});

describe("a demand in mid-session settles nothing", () => {
  test.each([
    ["480 who are you?", 77, /wants a user name and password/],
    ["483 not in the clear", 75, /wants TLS/],
    ["401 MODE-READER", 75, /another mode/],
  ])("%s", async (reply, exit, advice) => {
    const command = (verb) => (verb === "CHECK" ? reply : undefined);
    const { code, books, stderr } = await feed({ command }, { flags: ["--patience", "1s"] });
    expect([code, books.pending]).toEqual([exit, 20]);
    expect(stderr).toMatch(advice);
  });

  test("and with a password, 480 leads to a new login", async () => {
    const { list, expected } = spoolOf(20);
    const command = (verb, rest, session) => {
      if (verb === "AUTHINFO") return rest.startsWith("USER") ? "381 more" : "281 welcome";
      return session.number === 1 && session.offers > 25 ? "480 again, please" : undefined;
    };
    const peer = await startPeer({ command });
    const { code } = await newspump(
      ["send", "--to", peer.url, "--username", "u", "--password-env", "P", list],
      { env: { P: "pw" } },
    );
    expect([code, peer.count("AUTHINFO")]).toEqual([0, 4]);
    expect(peer.articles).toEqual(expected);
  });
});

test("a host's address that never answers is passed over", async () => {
  const { list, expected } = spoolOf(3);
  const peer = await startPeer();
  const env = { NODE_OPTIONS: "--require ./test/support/two-addresses.cjs" };
  // A listener that never accepts drops every connection beyond its backlog without a word.
  const deaf = `const net = require("node:net"), at = { host: "127.0.0.2", port: ${peer.port} };
    net.createServer().listen({ ...at, backlog: 1 }, () => {
      for (let n = 0; n < 4; n++) net.connect(at);
      process.nextTick(() => { console.error("deaf"); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50000); });
    });`;
  await launch([process.execPath, "-e", deaf]).says(/deaf/);
  const { code, stderr } = await newspump(["send", "--to", `two.example.net:${peer.port}`, list], { env });
  expect([code, stderr.includes("cannot connect")]).toEqual([0, false]);
  expect(peer.articles).toEqual(expected);
});
