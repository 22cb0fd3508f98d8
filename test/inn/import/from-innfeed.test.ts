import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { parse } from "smol-toml";
import { expect, onTestFinished, test } from "vitest";
import { newspump, status } from "../../support/cli.ts";
import { put, scratch, spoolOf } from "../../support/files.ts";
import { NntpServer } from "../../support/nntp-server.ts";
import { startPeer } from "../../support/peer.ts";

/** Each peer's keys, with the defaults filled in, and what was said about the rest. */
async function imported(files) {
  const directory = scratch();
  const [first] = Object.entries(files).map(([name, text]) => put(join(directory, name), text));
  const { code, stdout, stderr } = await newspump(["import-inn", "-o", "-", first]);
  const { defaults, peers = {} } = parse(stdout);
  const filled = Object.entries(peers).map(([name, keys]) => [name, { ...defaults, ...keys }]);
  return { code, stderr, peers: Object.fromEntries(filled) };
}

test("what innfeed.conf leaves unset keeps innfeed's value", async () => {
  const { peers } = await imported({ "innfeed.conf": "peer a { }\npeer b { max-connections: 7 }\n" });
  expect(peers).toEqual({
    a: { url: "nntp://a", max_connections: 2, reply_timeout: "300s" },
    b: { url: "nntp://b", max_connections: 7, reply_timeout: "300s" },
  });
});

test("bindaddress and bindaddress6 each bind their own family", async () => {
  const { peers } = await imported({
    "innfeed.conf": `bindaddress: 192.0.2.1
      peer named { }
      peer four { ip-name: 192.0.2.9 }
      peer six { ip-name: "2001:db8::9" }
      peer both { bindaddress6: "2001:db8::1" }
      peer forced { force-ipv4: true }
      peer only6 { bindaddress: none }
      peer neither { bindaddress: none\n bindaddress6: none }`,
  });
  expect(Object.entries(peers).map(([name, keys]) => [name, keys.source_address, keys.ip_family])).toEqual([
    ["named", "192.0.2.1, ::", undefined],
    ["four", "192.0.2.1", undefined],
    ["six", undefined, undefined],
    ["both", "192.0.2.1, 2001:db8::1", undefined],
    ["forced", "192.0.2.1", 4],
    ["only6", undefined, 6],
    ["neither", undefined, undefined],
  ]);
});

test("with bindaddress, an IPv6 peer is fed, and an IPv4 peer from that address", async () => {
  const { directory, lines, expected } = spoolOf(2);
  const from = [];
  const greet = ({ socket }) => void from.push(socket.remoteAddress);
  const [four, six] = [await startPeer({ greet }), new NntpServer({ greet })];
  const server = createServer((socket) => six.attach(socket)).listen(0, "::1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  for (const name of ["four", "six"]) put(join(directory, `${name}.output`), lines.join(""));
  put(
    join(directory, "innfeed.conf"),
    `news-spool: ${directory}\nbacklog-directory: ${directory}\nbindaddress: 127.0.0.9
     peer four { ip-name: localhost\n port-number: ${four.port} }
     peer six { ip-name: "::1"\n port-number: ${server.address().port} }`,
  );
  for (const args of [["import-inn", "innfeed.conf"], ["run"]])
    expect((await newspump(args, { cwd: directory })).code).toBe(0);
  expect([four.articles, six.articles, new Set(from)]).toEqual([
    expected,
    expected,
    new Set(["127.0.0.9", "::1"]),
  ]);
});

test("with innfeed -y, the sites of the funnel are the peers", async () => {
  const { code, peers } = await imported({
    "innfeed.conf": "max-connections: 2\nport-number: 21100\n",
    newsfeeds: "ME:::\ninnfeed!:!*:Tc,Wnm*:/usr/lib/news/bin/innfeed -y\nlocalhost:*:Tm:innfeed!\n",
  });
  expect([code, peers]).toMatchObject([
    0,
    { localhost: { url: "nntp://localhost:21100", max_connections: 2 } },
  ]);
});

test("newsfeeds is read as innd reads it, and only the innfeed with this configuration counts", async () => {
  const { peers, stderr } = await imported({
    "innfeed.conf": "peer known { ip-name: k.example.net }\n",
    newsfeeds: [
      "$FUNNEL=Tm",
      "innfeed!\\\n  :!*\\\n  :Tc,Wnm*:/usr/lib/news/bin/innfeed -my",
      "late!:!*:Tc,Wnm*:/usr/lib/news/bin/innfeed -y -c late.conf",
      "#gone.example.net:*\\\n  :Tm:innfeed!",
      "a.example.net/a,b:*,!junk/!local:Ap,$FUNNEL:INNFEED!",
      "known:*:Tm:innfeed!",
      "b+v6:*:Tm:innfeed!",
      "late.example.net:*:Tm:late!",
    ].join("\n"),
  });
  expect(Object.values(peers).map(({ url }) => url)).toEqual([
    "nntp://k.example.net",
    "nntp://a.example.net",
  ]);
  expect(stderr).toContain("newsfeeds:10: b+v6: innfeed has no host for this site");
});

test("the backlog is found where innfeed's flags put it, under any name that newsfeeds allows", async () => {
  const { directory, lines } = spoolOf(2);
  const names = ["_archive", "b+v6", "c#1", "dynamic.example.net"];
  for (const name of names) put(join(directory, "backlog", `${name}.output`), lines.join(""));
  const blocks = names.slice(0, 3).map((name) => `peer "${name}" { ip-name: news.example.net }\n`);
  put(join(directory, "innfeed.conf"), blocks.join(""));
  put(
    join(directory, "newsfeeds"),
    `innfeed!:!*:Tc,Wnm*:innfeed -y -a ${directory} -b${directory}/backlog\n${names.map((name) => `${name}:*:Tm:innfeed!\n`).join("")}`,
  );
  expect((await newspump(["import-inn", "innfeed.conf"], { cwd: directory })).code).toBe(0);
  const { peers } = await status(join(directory, "feeds.toml"));
  expect(names.map((name) => peers[name].pending)).toEqual([2, 2, 2, 2]);
});

test("the backlog of innfeed -y is taken over after its line in newsfeeds has been changed", async () => {
  const { directory, lines } = spoolOf(2);
  const runs = (program) =>
    put(join(directory, "newsfeeds"), `innfeed!:!*:Tc,Wnm*:${program}\nnews.example.net:*:Tm:innfeed!\n`);
  const run = (flag) => newspump(["import-inn", "--json", "innfeed.conf", flag], { cwd: directory });
  put(join(directory, "innfeed.conf"), `news-spool: ${directory}\nbacklog-directory: ${directory}\n`);
  put(join(directory, "news.example.net.output"), lines.join(""));
  runs("innfeed -y");
  await run("--no-backlog");
  runs("newspump channel");
  expect((await run("--backlog-only")).json.backlog).toEqual({ "news.example.net": 2 });
});

test("a password is read as innfeed reads it", async () => {
  const { peers } = await imported({
    "innfeed.conf": 'peer a {\n username: u{1}x\n password: "p\\101"\n}\n',
  });
  expect(peers.a).toMatchObject({ username: "u{1}x", password: "p101" });
});

test("-H in nntpsend.ctl, which nntpsend ignores, does not cut the bodies off", async () => {
  const { peers, stderr } = await imported({ "nntpsend.ctl": "_a+b:news.example.net::-H\n" });
  expect([peers, stderr]).toEqual([
    { "_a+b": { url: "nntp://news.example.net" } },
    expect.stringContaining("-H"),
  ]);
});
