// The commands of docs/operations.md, as they are written there, against a running daemon.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { configure, expectBalanced, NEWSPUMP, SPOOL_SOURCE, status } from "../support/cli.ts";
import { article, put, range, scratch } from "../support/files.ts";
import { commandsUnder, headingsWithCommands } from "../support/manual.ts";
import { startPeer } from "../support/peer.ts";
import { output } from "../support/process.ts";
import { until } from "../support/wait.ts";

const PAGE = "docs/operations.md";

/** A `newspump`, and a `systemctl` that does to a daemon what systemd would. */
function programs(directory) {
  const bin = scratch();
  const pid = join(directory, "pid");
  const scripts = {
    newspump: `exec ${NEWSPUMP.join(" ")} "$@"`,
    systemctl: `
      said() { for _ in $(seq 400); do grep -q "$1" log && return; sleep 0.1; done; exit 1; }
      : >log
      case $1 in
        start) newspump daemon >>log 2>&1 </dev/null & echo $! >pid; said feeding ;;
        reload) kill -HUP $(cat pid); said reloaded ;;
        stop) kill $(cat pid); rm pid; said stopped ;;
        restart) $0 stop && $0 start ;;
      esac`,
  };
  for (const [name, text] of Object.entries(scripts))
    writeFileSync(join(bin, name), `#!/bin/sh\n${text}\n`, { mode: 0o755 });
  onTestFinished(() => existsSync(pid) && process.kill(Number(readFileSync(pid, "utf8")), "SIGKILL"));
  return bin;
}

test("each question of the page is answered by its commands", async () => {
  const directory = scratch();
  const id = (number) => `<${number}@example.net>`;
  const add = (number) =>
    put(
      join(directory, "spool", String(number)),
      article(number, { "Message-ID": id(number), Newsgroups: number % 10 ? "misc.test" : "local.talk" }),
    );
  range(30).forEach(add);
  let defers = true;
  const alpha = await startPeer({
    command: (verb, offered) => (defers && verb === "CHECK" ? `431 ${offered}` : undefined),
  });
  const beta = await startPeer({
    article: (offered) => `439 ${offered} Unwanted newsgroup "${offered.length}"`,
  });
  const gamma = await startPeer();
  const rules = 'groups = "*,!local.*"\nmode = "check"';
  const rest = `[queue]\npath = "${directory}/var/lib/newspump"\n${SPOOL_SOURCE}`;
  const config = configure(directory, { alpha: [alpha, rules], beta }, rest);
  const edit = (change) => writeFileSync(config, change(readFileSync(config, "utf8")));
  mkdirSync(join(directory, "var/backups"), { recursive: true });
  const env = { PATH: `${programs(directory)}:${process.env.PATH}` };
  const shell = (script) => output(["bash", "-eo", "pipefail", "-c", script], { cwd: directory, env });
  const followed = [];
  const follow = (heading) => {
    followed.push(heading);
    return shell(
      commandsUnder(PAGE, heading)
        .replaceAll("/etc/newspump/", "./")
        .replace(/(?<![\w.])\/(var|srv|etc)\//g, `${directory}$&`),
    );
  };
  const peer = async (name) => (await status(config)).peers[name];
  const reaches = (name, wanted) =>
    until(async () => {
      const now = await peer(name);
      return Object.entries(wanted).every(([key, value]) => now?.[key] === value);
    });

  await shell("systemctl start newspump");
  await reaches("beta", { rejected: 30 });
  await reaches("alpha", { state: "waiting", waiting_for: "deferrals" });
  const behind = await follow("Why is this peer behind?");
  expect(behind).toMatch(/^alpha +\w+ +\w+ +deferrals +27 /m);
  expect(behind).toMatch(/^waiting for +the next offer of articles that the peer has deferred/m);

  expect(await follow("Did this article arrive?")).toMatch(
    /alpha +pending .* deferred\n +beta +rejected .* 439 Unwanted newsgroup "15"/,
  );
  const rejected = await follow("What is rejected?");
  expect(rejected).toMatch(/30 +439 Unwanted newsgroup "1[56]"/);
  expect(rejected).toMatch(/^beta\nday.*\n[\d-]+ +0 +0 +30 /m);
  expect(Math.max(...(behind + rejected).split("\n").map(({ length }) => length))).toBeLessThanOrEqual(80);

  defers = false;
  // A deferral that is on its way may arrive after the first retry.
  await until(() => shell("newspump queue retry alpha").then(() => alpha.articles.size === 27));
  await reaches("alpha", { accepted: 27 });
  const got = new Map(alpha.articles);
  expect(await follow("Does this peer have everything?")).toBe("");
  expect(await follow("How was yesterday?")).toMatch(/^Feeds from /);
  alpha.articles.clear();
  expect(await follow("How do I resend?")).toBe(
    "alpha: 27 articles queued; its rules apply before each offer\n",
  );
  await reaches("alpha", { accepted: 54 });
  expect(alpha.articles).toEqual(got);

  edit((text) => `${text}[peers.gamma]\nurl = "${gamma.url}"\n`);
  await follow("How do I add a peer?");
  await reaches("gamma", { accepted: 27 });
  expect(gamma.articles).toEqual(got);

  defers = true;
  for (const number of [31, 32]) add(number);
  await reaches("alpha", { pending: 2 });
  edit((text) => text.replace("[peers.alpha]", '$&\nexclude_headers = { Subject = ["* 32"] }'));
  expect(await follow("How do I stop sending a peer something?")).toMatch(/1 +by exclude_headers.Subject/);
  await reaches("alpha", { pending: 1 });
  edit((text) => text.replace("peers.alpha", "peers.delta"));
  expect(await follow("How do I rename a peer?")).toBe("alpha: 1 entry moved to delta\n");
  expect(await peer("alpha")).toBeUndefined();
  expect(await peer("delta")).toMatchObject({ pending: 1, accepted: 54, filtered: 4 });
  expectBalanced(await peer("delta"));
  expect(await shell("newspump lookup 1@example.net")).toMatch(/delta +accepted/);

  await follow("How do I back up the queue?");
  expect(await shell("newspump queue list --state var/backups/newspump-*")).toContain(id(31));
  await follow("How do I move the queue?");
  expect(existsSync(join(directory, "var/lib/newspump"))).toBe(false);
  expect(await follow("How do I upgrade?")).toMatch(/daemon has been running.*^delta .* 1 /ms);

  edit((text) => text.replace(/\[peers\.delta\].*?^(?=\[)/ms, ""));
  await follow("How do I retire a peer?");
  expect(readFileSync(join(directory, "delta.list"), "utf8")).toBe(`${directory}/spool/31 ${id(31)}\n`);
  expect(await shell("newspump lookup 31@example.net")).toMatch(/delta +expired .* purged/);
  await shell("systemctl stop newspump");
  expect(followed.sort()).toEqual(headingsWithCommands(PAGE).sort());
}, 180_000);
