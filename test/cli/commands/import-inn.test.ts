import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { parse } from "smol-toml";
import { describe, expect, test } from "vitest";
import { newspump } from "../../support/cli.ts";
import { idOf, put, scratch, spoolOf } from "../../support/files.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";

describe("import-inn", () => {
  test("reads groups, includes and quoting, and lists what has no equivalent", async () => {
    const directory = scratch();
    put(
      join(directory, "more.conf"),
      'peer gamma {\n  ip-name: "2001:db8::1"\n  username: u\n  password: "a \\"b\\" #c"\n}\n',
    );
    const conf = `max-connections: 3 # all\nmax-queue-size: 50\nbacklog-directory: ${directory}\npeer alpha.example.net { }\ngroup slow {\n  streaming: no\n  port-number: 433\n  peer beta { ip-name: b.example.net\n max-connections: 1 }\n}\n$INCLUDE more.conf\n`;
    const { code, stdout } = await newspump(["import-inn", put(join(directory, "innfeed.conf"), conf)], {
      cwd: directory,
    });
    const output = join(directory, "feeds.toml");
    expect([code, stdout]).toEqual([
      0,
      expect.stringContaining("innfeed.conf:2: max-queue-size: the window"),
    ]);
    expect(parse(readFileSync(output, "utf8"))).toMatchObject({
      defaults: { max_connections: 3 },
      peers: {
        "alpha.example.net": { url: "nntp://alpha.example.net" },
        beta: { url: "nntp://b.example.net:433", mode: "ihave", max_connections: 1 },
        gamma: { url: "nntp://[2001:db8::1]", username: "u", password: 'a "b" #c' },
      },
    });
    expect(statSync(output).mode & (process.getuid() === 0 ? 0o027 : 0o077)).toBe(0);
    expect((await newspump(["import-inn", "innfeed.conf"], { cwd: directory })).stderr).toContain(
      "feeds.toml exists",
    );
  });

  test("takes a backlog from its checkpoint, once, and leaves its files alone", async () => {
    const { directory, lines } = spoolOf(5);
    const peer = await startPeer();
    const input = `${String(2 * lines[0].length).padEnd(lines[0].length - 1)}\n${lines.slice(1, 4).join("")}`;
    put(join(directory, "alpha.input"), input);
    put(join(directory, "alpha.output"), lines[4]);
    put(
      join(directory, "innfeed.conf"),
      `news-spool: ${directory}\nbacklog-directory: ${directory}\npeer alpha { ip-name: 127.0.0.1\nport-number: ${peer.port} }`,
    );
    for (const args of [
      ["import-inn", "innfeed.conf"],
      ["import-inn", "innfeed.conf", "--backlog-only"],
      ["run"],
    ]) {
      expect((await newspump(args, { cwd: directory })).code).toBe(0);
    }
    expect([peer.bodies, peer.count("CHECK"), readFileSync(join(directory, "alpha.input"), "utf8")]).toEqual([
      [3, 4, 5].map(idOf),
      3,
      input,
    ]);
  });

  test("sends what innfeed dropped to the peers that each line names", async () => {
    const { directory, lines } = spoolOf(3);
    const peers = { alpha: await startPeer(), beta: await startPeer() };
    const named = ["alpha", "alpha beta", "beta"];
    put(
      join(directory, "innfeed-dropped.A012345"),
      lines.map((line, at) => `${line.trim()} ${named[at]}\n`).join(""),
    );
    const blocks = Object.entries(peers).map(
      ([name, { port }]) => `peer ${name} { ip-name: 127.0.0.1\nport-number: ${port} }\n`,
    );
    put(
      join(directory, "innfeed.conf"),
      `news-spool: ${directory}\nbacklog-directory: ${directory}\n${blocks.join("")}`,
    );
    for (const args of [["import-inn", "innfeed.conf"], ["run"]])
      expect((await newspump(args, { cwd: directory })).code).toBe(0);
    expect([peers.alpha.bodies, peers.beta.bodies]).toEqual([[1, 2].map(idOf), [2, 3].map(idOf)]);
  });

  test("reads nntpsend.ctl with passwd.nntp", async () => {
    const directory = scratch();
    put(join(directory, "passwd.nntp"), "# host:user:password\nNEWS.example.net:u:pw\n");
    const { stdout, stderr } = await newspump([
      "import-inn",
      "-o",
      "-",
      put(join(directory, "nntpsend.ctl"), "alpha:news.example.net:1m:-s -P 433 -T1800\n"),
    ]);
    expect(parse(stdout)).toMatchObject({
      sources: [{ type: "batch", flush: "alpha", peers: ["alpha"] }],
      peers: { alpha: { url: "nntp://news.example.net:433", mode: "ihave", username: "u", password: "pw" } },
    });
    expect(stderr).toMatch(/size 1m.*\n.*-T 1800/);
  });

  test("names the line of a mistake", async () => {
    const file = put(join(scratch(), "innfeed.conf"), "\npeer a {\n");
    expect(await newspump(["import-inn", "-o", "-", file])).toMatchObject({
      code: 78,
      stderr: `newspump: ${file}:2: this peer is not closed with }\n`,
    });
  });
});

describe("innxmit", () => {
  const innxmit = (peer, list, ...flags) =>
    newspump(["innxmit", ...flags, "-P", peer.port, "127.0.0.1", list]);

  test("rewrites the batch with what was deferred, and exits 0", async () => {
    const { list, lines } = spoolOf(3);
    const peer = await startPeer({
      command: (verb, id) => (verb === "CHECK" && id === idOf(2) ? `431 ${id}` : undefined),
    });
    expect([(await innxmit(peer, list)).code, readFileSync(list, "utf8")]).toEqual([0, lines[1]]);
    expect([(await innxmit(await startPeer(), list)).code, existsSync(list)]).toEqual([0, false]);
  });

  test("leaves the batch and exits 1 if the peer is down, or the time is up", async () => {
    const { list, lines } = spoolOf(3);
    const mute = await startPeer({ command: (verb) => (verb === "CHECK" ? false : undefined) });
    expect([
      (await innxmit(await absentPeer(), list)).code,
      (await innxmit(mute, list, "-a", "-T", 3)).code,
    ]).toEqual([1, 1]);
    expect(readFileSync(list, "utf8")).toBe(lines.join(""));
  });

  test("-p drops entries whose articles are gone, without connecting", async () => {
    const { list, lines } = spoolOf(2);
    const peer = await startPeer();
    put(list, `${lines[0]}spool/9 ${idOf(9)}\n${lines[1]}`);
    expect([(await innxmit(peer, list, "-p")).code, readFileSync(list, "utf8"), peer.sessions]).toEqual([
      0,
      lines.join(""),
      [],
    ]);
  });
});
