// The channel's first stage and journal, with the test in innd's place.
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { addressed, childOf, journalsIn } from "../../support/channel.ts";
import { configure, expectBalanced, newspump, start, status } from "../../support/cli.ts";
import { idOf, put, scratch, spoolOf } from "../../support/files.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";
import { output } from "../../support/process.ts";
import { until } from "../../support/wait.ts";

const TOKEN = "@050000000007000000000000003B00000000@";
const journalled = (directory, text) =>
  until(() => journalsIn(directory).some((file) => readFileSync(file, "latin1").includes(text)));

/** A running channel that has sent its first article. `write` gives it the next lines. */
async function running(count, options = {}) {
  const spool = spoolOf(count);
  const peer = await startPeer();
  const config = configure(spool.directory, { peer });
  const channel = start(["channel", "-c", config], { input: null, cwd: spool.directory, ...options });
  const write = (from, to) => channel.child.stdin.write(addressed(spool.lines.slice(from, to), "peer"));
  write(0, 1);
  await until(() => peer.articles.size === 1);
  const next = () => newspump(["channel", "-c", config]);
  return { ...spool, peer, config, channel, write, next, main: await childOf(channel.child.pid) };
}

test("lines reach the disk while the main program hangs, and survive its crash", async () => {
  const { directory, peer, config, channel, write, next, main, expected } = await running(20);
  process.kill(main, "SIGSTOP");
  write(1, 20);
  await journalled(directory, idOf(20));
  process.kill(main, "SIGKILL");
  expect(await channel.ended).toMatchObject({ code: 70, stderr: expect.stringContaining("lines are kept") });
  expect((await status(config)).peers.peer.entries).toBe(20);
  // From another directory, though the paths are relative.
  await next();
  expect([peer.articles, journalsIn(directory)]).toEqual([expected, []]);
  expect(await status(config)).toMatchObject({ gaps: [], peers: { peer: { entries: 20, pending: 0 } } });
});

test("a main program that hangs is ended after the input has", async () => {
  const { peer, channel, write, next, main, expected } = await running(3);
  process.kill(main, "SIGSTOP");
  write(1, 3);
  channel.child.stdin.end();
  expect((await channel.ended).stderr).toContain("was ended by SIGKILL");
  await next();
  expect(peer.articles).toEqual(expected);
});

test("what a killed first stage had not read is taken from the socket", async () => {
  const { config, channel, lines, peer, expected } = await running(20);
  channel.kill("SIGSTOP");
  await new Promise((done) => channel.child.stdin.write(addressed(lines.slice(1), "peer"), done));
  await channel.stop("SIGKILL");
  await newspump(["run", "-c", config]);
  expect(peer.articles).toEqual(expected);
  expect((await status(config)).gaps).toMatchObject([{ cause: expect.stringContaining("was killed") }]);
});

test("when both processes are killed, the next channel takes the journal and reports a gap", async () => {
  const { directory, peer, channel, write, next, main, expected } = await running(20);
  process.kill(main, "SIGSTOP");
  write(1, 20);
  await journalled(directory, idOf(20));
  channel.kill("SIGSTOP");
  process.kill(main, "SIGKILL");
  await channel.stop("SIGKILL");
  expect((await next()).stderr).toMatch(/gap in .*\.journal: .*was killed/);
  expect(peer.articles).toEqual(expected);
});

test("a journal that is deleted under the channel is begun anew", async () => {
  const { directory, peer, channel, write, expected } = await running(3);
  for (const file of journalsIn(directory)) rmSync(file);
  write(1, 3);
  channel.child.stdin.end();
  expect([(await channel.ended).code, peer.articles, journalsIn(directory)]).toEqual([0, expected, []]);
});

test("the journal gives its room back while the channel runs", async () => {
  const directory = scratch();
  const config = configure(directory, { peer: await absentPeer() });
  const channel = start(["channel", "-c", config], { input: null });
  const line = `/${"x".repeat(700)} <${"y".repeat(200)}@example.net> peer\n`;
  channel.child.stdin.write(line.repeat(10_000));
  await until(async () => (await status(config)).peers.peer.pending === 10_000);
  await until(() => journalsIn(directory).length === 1);
  expect(readFileSync(journalsIn(directory)[0]).length).toBeLessThan(5 << 20);
  expect([(await channel.stop()).code, journalsIn(directory)]).toEqual([0, []]);
  expect((await status(config)).peers.peer.entries).toBe(10_000);
});

test("signals that innfeed documents leave it running, and SIGHUP and SIGQUIT do as there", async () => {
  const { peer, channel, write, main } = await running(2);
  for (const signal of ["SIGUSR1", "SIGUSR2", "SIGALRM", "SIGCHLD", "SIGPIPE"])
    for (const pid of [channel.child.pid, main]) process.kill(pid, signal);
  channel.kill("SIGHUP");
  await channel.says(/reloaded/);
  write(1, 2);
  await until(() => peer.articles.size === 2);
  const { code, stderr } = await channel.stop("SIGQUIT");
  expect([code, stderr]).toEqual([0, expect.not.stringMatching(/debugger|inspector/i)]);
});

test("SIGUSR1 opens no debugger in other commands", async () => {
  const config = configure(scratch(), { peer: await absentPeer() });
  const [daemon, watch] = [start(["daemon", "-c", config]), start(["status", "-w", "-c", config])];
  await daemon.says(/feeding/);
  await until(() => watch.stdout);
  for (const signal of ["SIGUSR1", "SIGUSR2", "SIGALRM"])
    for (const each of [daemon, watch]) each.kill(signal);
  const seen = watch.stdout.length;
  await until(() => watch.stdout.length > seen);
  for (const each of [daemon, watch])
    expect(await each.stop()).toMatchObject({
      code: 0,
      stderr: expect.not.stringMatching(/debugger|inspector/i),
    });
});

test("any name that newsfeeds allows is a peer's, and a bad one costs the others nothing", async () => {
  const { directory, lines, expected } = spoolOf(2);
  const names = ["_archive", "b+v6", "gate!", "two words", "Mixed", "caf\xc3\xa9", "__proto__", "a,b"];
  const peers = await Promise.all(names.map(() => startPeer()));
  const config = configure(
    directory,
    Object.fromEntries(names.map((name, place) => [`"${name}"`, peers[place]])),
    '[[sources]]\ntype = "batch"\npath = "none"\npeers = ["a,b", "two words", "gate!, b+v6"]\n',
  );
  put(join(directory, "none"), "");
  const fields = `bell\x07 ${names.join(" ").replace("Mixed", "mIXED")} ${"x".repeat(3000)}`;
  const input = Buffer.from(addressed(lines, fields), "latin1");
  const { stderr } = await newspump(["channel", "-c", config], { input, cwd: directory });
  expect(stderr).toMatch(/stdin:1 is invalid: "bell.*is not the name of a peer/);
  await newspump(["run", "-c", config]);
  expect(peers.map(({ articles }) => articles)).toEqual(names.map(() => expected));
  expect(Object.keys((await status(config)).peers)).toHaveLength(names.length);
});

/** A site with no server, whose channel has never run. */
async function siteWithoutQueue() {
  const directory = scratch();
  const conf = put(join(directory, "inn.conf"), `pathnews: ${directory}\n`);
  const peers = { one: await absentPeer(), two: await absentPeer() };
  const config = configure(directory, peers, `[inn]\nconf = "${conf}"\n`);
  put(join(directory, "etc/newsfeeds"), `pump!:!*:Tc,Wnm*:/usr/bin/newspump channel -c ${config}\n`);
  const queue = (...args) => newspump(["queue", ...args, "-c", config]);
  return { directory, config, queue, outgoing: (name) => join(directory, "spool/outgoing", name) };
}

test("status and queue see saved lines of every kind before there is a queue", async () => {
  const { directory, config, queue, outgoing } = await siteWithoutQueue();
  const line = (number, peers) => `${TOKEN} ${idOf(number)} ${peers}\n`;
  put(outgoing("newspump-feeds.toml.unsent"), line(1, "one two"));
  put(outgoing("pump!"), line(2, "one") + line(3, "two stranger"));
  const good = readFileSync(config, "utf8");
  put(config, "oops");
  expect((await newspump(["channel", "-c", config], { input: line(4, "two one") })).code).toBe(78);
  put(config, good);

  const { peers } = await status(config);
  expect(peers).toMatchObject({ one: { pending: 3 }, two: { pending: 3 }, stranger: { pending: 1 } });
  expectBalanced(peers.one);
  expect((await queue("list", "stranger")).stdout).toContain(`${idOf(3)}\t${TOKEN}`);
  const exported = [1, 2, 4].map((number) => `${TOKEN} ${idOf(number)}\n`).join("");
  expect(await queue("export", "one")).toMatchObject({ code: 0, stdout: exported });
  expect((await queue("purge", "one", "--failed")).stdout).toBe("one: 0 entries purged\n");
  expect((await queue("purge", "one")).stdout).toBe("one: 3 entries purged\n");
  expect(existsSync(join(directory, "state"))).toBe(false);

  const channel = start(["channel", "-c", config], { input: null });
  await until(() => journalsIn(directory).length === 0);
  await channel.says(/stranger: is not in/);
  await until(() => !existsSync(outgoing("newspump-feeds.toml.unsent")));
  channel.child.stdin.end();
  expect((await channel.ended).stderr).not.toContain("invalid");
  expect((await status(config)).peers).toMatchObject({ one: { entries: 0 }, two: { entries: 3 } });
});

test("a saved line that names no peer is purged only for all", async () => {
  const { config, queue, outgoing } = await siteWithoutQueue();
  put(outgoing("pump!"), `${TOKEN} ${idOf(1)}\n`);
  expect((await queue("purge", "one")).stderr).toContain("go only with --all");
  expect((await queue("purge", "--all")).stdout).toBe("one: 1 entry purged\ntwo: 1 entry purged\n");
  expect((await status(config)).peers.two.pending).toBe(0);
});

test.each([
  ["one tw", { one: 1, two: 0 }],
  ["one two", { one: 1, two: 1 }],
  ["", { one: 0, two: 0 }],
])("half a line from innd, ending in %j, goes to the peers that it surely names", async (fields, entries) => {
  const { config, outgoing } = await siteWithoutQueue();
  const header = `# ${JSON.stringify({ config, directory: "/", innd: true })}\n`;
  put(outgoing("newspump-feeds.toml.1-1-1-99999999999.journal"), `${header}${TOKEN} <a@b> ${fields}#end`);
  await newspump(["channel", "-c", config]);
  const { peers, gaps } = await status(config);
  expect(Object.fromEntries(Object.entries(peers).map(([name, peer]) => [name, peer.entries]))).toEqual(
    entries,
  );
  expect(gaps).toMatchObject([{ cause: expect.stringContaining("in the middle of the line") }]);
});

test("a journal is left to another configuration of the same name, unless that is gone", async () => {
  const { config, outgoing } = await siteWithoutQueue();
  const other = put(join(scratch(), "feeds.toml"), "");
  const header = `# ${JSON.stringify({ config: other, directory: "/", innd: true })}\n`;
  put(outgoing("newspump-feeds.toml.1-1-1-99999999999.journal"), `${header}${TOKEN} <a@b> one\n#end`);
  expect((await status(config)).peers.one.pending).toBe(0);
  rmSync(other);
  expect((await status(config)).peers.one.pending).toBe(1);
});

test("the journal of a configuration with another name is warned of, and taken once that is gone", async () => {
  const { directory, peer, config, channel, write, main, expected } = await running(3);
  process.kill(main, "SIGSTOP");
  write(1, 3);
  await journalled(directory, idOf(3));
  process.kill(main, "SIGKILL");
  await channel.ended;
  const renamed = put(join(directory, "new.toml"), readFileSync(config));
  expect((await newspump(["channel", "-c", renamed])).stderr).toContain(
    `has lines for the channel of ${config}`,
  );
  rmSync(config);
  await newspump(["channel", "-c", renamed]);
  expect([peer.articles, journalsIn(directory)]).toEqual([expected, []]);
});

test("lines that the journal has no room for go to the queue from memory, once each", async () => {
  const { config, peer, channel, write, expected } = await running(300);
  const limit = (bytes) => output(["prlimit", "--pid", channel.child.pid, `--fsize=${bytes}:`]);
  await limit(1000);
  write(1, 200);
  await channel.says(/cannot write a journal in .*EFBIG/);
  await until(() => peer.articles.size === 200);
  await limit("unlimited");
  write(200, 300);
  await channel.says(/the journal works again/);
  channel.child.stdin.end();
  expect([(await channel.ended).code, peer.articles]).toEqual([0, expected]);
  expect(await status(config)).toMatchObject({ gaps: [], peers: { peer: { entries: 300 } } });
});

test("a channel whose queue cannot be written ends with its input, and leaves its journal", async () => {
  const { peer, channel, write, next, main, expected } = await running(20);
  await output(["prlimit", "--pid", main, "--fsize=1"]);
  write(1, 20);
  channel.child.stdin.end();
  expect(await channel.ended).toMatchObject({ code: 74, stderr: expect.stringContaining("lines are kept") });
  await next();
  expect(peer.articles).toEqual(expected);
});

test("a line that a stop cuts in two is named, and goes to nobody", async () => {
  const { config, channel, lines, peer } = await running(3);
  channel.child.stdin.write(addressed([lines[1]], "peer") + lines[2].trimEnd());
  await until(() => peer.articles.size === 2);
  expect((await channel.stop()).stderr).toContain(`up to the line that starts "${lines[2].trimEnd()}"`);
  expect((await status(config)).peers.peer.entries).toBe(2);
});

test("lines that neither a journal nor the queue takes are printed", async () => {
  const input = `${TOKEN} <a@b> peer\n`;
  const { code, stderr } = await newspump(["channel", "-c", join(scratch(), "absent/feeds.toml")], { input });
  expect([code, stderr]).toEqual([74, expect.stringContaining(input)]);
});
