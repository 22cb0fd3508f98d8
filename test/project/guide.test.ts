// The commands of docs/guide.md, as they are written there.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { expectBalanced, NEWSPUMP, send, status } from "../support/cli.ts";
import { storeArticle } from "../support/diablo.ts";
import { article, put, range, scratch, spoolOf } from "../support/files.ts";
import { innSite, installForNews } from "../support/inn.ts";
import { commandsUnder, headingsWithCommands } from "../support/manual.ts";
import { describeWith, INN_ROOT } from "../support/needs.ts";
import { absentPeer, startPeer } from "../support/peer.ts";
import { freePort, output } from "../support/process.ts";
import { until } from "../support/wait.ts";

/** It does to a daemon what systemd would. */
const SYSTEMCTL = `
  said() { for _ in $(seq 400); do grep -q "$1" log && return; sleep 0.1; done; cat log; exit 1; }
  case $1 in
    start | enable) : >log; newspump daemon >>log 2>&1 </dev/null & echo $! >pid; said feeding ;;
    reload) : >log; kill -HUP $(cat pid); said reloaded ;;
    stop | disable) kill $(cat pid); rm pid; said stopped ;;
  esac`;

/** A machine whose root is a directory. `words` are replaced in the commands, and `programs` are on its PATH. */
function machine(words, programs = {}, env = {}) {
  const [root, bin] = [scratch(), scratch()];
  for (const [name, text] of Object.entries({
    newspump: `exec ${NEWSPUMP.join(" ")} "$@"`,
    systemctl: SYSTEMCTL,
    ...programs,
  }))
    writeFileSync(join(bin, name), `#!/bin/sh\n${text}\n`, { mode: 0o755 });
  for (const name of ["etc/newspump", "var/backups", "srv/spool"])
    mkdirSync(join(root, name), { recursive: true });
  const [pid, config] = ["pid", "etc/newspump/feeds.toml"].map((name) => join(root, name));
  onTestFinished(() => existsSync(pid) && process.kill(Number(readFileSync(pid, "utf8")), "SIGKILL"));
  const shell = (script) =>
    output(["bash", "-eo", "pipefail", "-c", script], {
      cwd: root,
      env: { PATH: `${bin}:${process.env.PATH}`, XDG_STATE_HOME: root, NEWSPUMP_CONFIG: config, ...env },
    });
  const follow = (heading) =>
    shell(
      Object.entries(words)
        .reduce((text, [word, own]) => text.replaceAll(word, own), commandsUnder(heading))
        .replace(/(?<![\w.])\/(var\/(lib|backups)|srv|etc|news)\b/g, `${root}$&`),
    );
  return { root, config, shell, follow };
}

test("a daemon is set up, watched, mended and changed", async () => {
  const id = (number) => `<${number}@example.net>`;
  let defers = false;
  const alpha = await startPeer({
    command: (verb, offered) => (defers && /CHECK|TAKETHIS/.test(verb) ? `431 ${offered}` : undefined),
  });
  const [gamma, far] = [await startPeer(), await startPeer()];
  const { root, config, shell, follow } = machine({
    ...{
      "nntp://news.example.net": alpha.url,
      "nntp://gamma.example.net": gamma.url,
      "nntp://far.example.net": far.url,
    },
    11990: await freePort(),
  });
  const add = (number, headers) =>
    put(join(root, "srv/spool", String(number)), article(number, { "Message-ID": id(number), ...headers }));
  const peer = async (name) => (await status(config)).peers[name];
  const reaches = (name, wanted) =>
    expect.poll(() => peer(name), { timeout: 45_000, interval: 200 }).toMatchObject(wanted);

  for (const number of range(10, 11)) add(number);
  add(1);
  await follow("Feed a spool");
  await reaches("alpha", { accepted: 11 });
  expect(await follow("See whether all is well")).toMatch(
    /^1 peer: 1 ok.*^health +ok.*alpha +accepted.*^Feeds from /ms,
  );
  expect(await follow("Keep a peer complete")).toMatch(/^alpha: 11 articles queued/);
  await reaches("alpha", { entries: 22, pending: 0 });

  defers = true;
  add(2);
  add(3, { From: "Someone <someone@spam.example.net>" });
  add(4);
  await reaches("alpha", { pending: 3, state: "waiting" });
  expect(await follow("Choose what a peer gets")).toMatch(
    /1 +by exclude_headers.From\nalpha: 1 entry dropped/,
  );
  await follow("Add a peer");
  await reaches("gamma", { pending: 0 });
  expect(range(10, 11).filter((number) => !gamma.articles.has(id(number)))).toEqual([]);

  await shell("newspump queue pause alpha");
  defers = false;
  expect(await follow("Rename a peer")).toBe("alpha: 1 entry moved to delta\n");
  expect([await peer("alpha"), await peer("delta")]).toMatchObject([
    undefined,
    { pending: 1, accepted: 11, filtered: 2 },
  ]);
  expectBalanced(await peer("delta"));
  expect(await follow("Feed a far peer or share an uplink")).toMatch(/^peer +far /m);
  add(5, { Newsgroups: "local.talk" });
  await reaches("far", { accepted: 1 });

  expect(await follow("Back up and upgrade")).toMatch(/daemon has been running.*^delta .* 1 /ms);
  expect(await shell("NEWSPUMP_CONFIG= newspump queue list --state var/backups/newspump-*")).toContain(id(4));
  writeFileSync(config, readFileSync(config, "utf8").replace(/\[peers\.delta\].*?^(?=\[)/ms, ""));
  await follow("Retire a peer");
  expect(readFileSync(join(root, "delta.list"), "utf8")).toBe(`${root}/srv/spool/4 ${id(4)}\n`);
  await shell("systemctl stop newspump");
}, 180_000);

test("a gateway pipes an article in", async () => {
  const peer = await startPeer();
  const { root, follow } = machine({ "news.example.net": peer.url }, {}, { NEWSPUMP_CONFIG: "" });
  put(join(root, "article"), article(1));
  expect(Object.values(JSON.parse(await follow("Feed without a server")).peers)).toMatchObject([
    { accepted: 1 },
  ]);
});

test("dnewslink is replaced, and gets its backlog back", async () => {
  const peer = await startPeer();
  const { root, config, follow } = machine({});
  const home = join(root, "news");
  put(join(home, "diablo.config"), `path_home ${home}\n`);
  put(join(home, "dnewsfeeds"), `label alpha\n hostname 127.0.0.1\n port ${peer.port}\nend\n`);
  const line = (number) => storeArticle(join(home, "spool/news"), "D.01/B.1", article(number));
  put(join(home, "dqueue/alpha.S00001"), line(1));
  await follow("Replace dnewslink");
  await until(async () => (await status(config)).peers.alpha.accepted === 1);
  peer.down();
  put(join(home, "dqueue/alpha.S00002"), line(2));
  await until(async () => (await status(config)).peers.alpha.pending === 1);
  expect(await follow("Back to dnewslink")).toContain("alpha: 1 entry handed over");
});

describeWith(["INN"], "at an INN site", () => {
  async function innMachine(words) {
    const site = await innSite("cnfs");
    const { directory, lines } = spoolOf(9);
    const own = machine(
      { "/etc/news/": `${site.etc("")}/`, ...words },
      { ctlinnd: `exec ${resolve(site.command()[0])} run ${site.directory} ctlinnd "$@"` },
      { INNCONF: site.conf, LD_LIBRARY_PATH: site.libraries },
    );
    const post = () => send(site, put(join(directory, "some"), lines.splice(0, 3).join("")));
    return { ...own, site, post };
  }

  test("innfeed is replaced, a replica is added, and innfeed comes back", async () => {
    const [alpha, replica, innfeed] = [
      await absentPeer(),
      await startPeer(),
      `${INN_ROOT}/usr/lib/news/bin/innfeed`,
    ];
    const { site, post, shell, follow } = await innMachine({
      ...{ "/usr/lib/news/bin/innfeed": innfeed, "/usr/bin/newspump": installForNews() },
      "nntp://replica.example.net": replica.url,
    });
    put(
      site.etc("innfeed.conf"),
      `initial-sleep: 0\npeer alpha {\n ip-name: 127.0.0.1\n port-number: ${alpha.port}\n}\n`,
    );
    site.add("newsfeeds", `innfeed!:!*:Tc,Wnm*:${innfeed}\nalpha:*:Tm:innfeed!\n`);
    await site.start();
    await post();
    await follow("Replace innfeed");
    // innfeed may not have exited yet.
    await until(async () => {
      await shell(`newspump import-inn --backlog-only -o ${site.etc("feeds.toml")}`);
      return (await status(site.etc("feeds.toml"))).peers.alpha.pending === 3;
    });
    await follow("Mirror a server");
    await post();
    await until(() => replica.articles.size === 3);
    expect(await follow("Back to innfeed")).toContain("alpha: 6 entries handed over");
    expect(readFileSync(site.etc("newsfeeds"), "utf8")).toContain(`Wnm*:${innfeed}\n`);
    await site.stop();
  }, 180_000);

  test("nntpsend is replaced", async () => {
    const [peer, { site, post, follow }] = [await startPeer(), await innMachine({})];
    put(site.etc("nntpsend.ctl"), `batch:127.0.0.1::-P ${peer.port}\n`);
    await site.start();
    await post();
    await follow("Replace nntpsend or innxmit");
    expect(peer.articles.size).toBe(3);
  });
});

test("a test follows each task, but for those that need a machine of their own", () => {
  const tests = readdirSync("test", { recursive: true })
    .filter((name) => name.endsWith(".test.ts"))
    .map((name) => readFileSync(join("test", name), "utf8"))
    .join("");
  const followed = (heading) =>
    ["follow", "commandsUnder"].some((name) => tests.includes(`${name}("${heading}"`));
  expect(headingsWithCommands().filter((heading) => !followed(heading))).toEqual([
    "Install",
    "Run in a container",
  ]);
});
