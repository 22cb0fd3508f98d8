// lookup and resend.
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  configure,
  LIST_SOURCE,
  newspump,
  SPOOL_SOURCE,
  send,
  start,
  withConfig,
} from "../../support/cli.ts";
import { arrived, article, filler, idOf, put, range, rnews, scratch, spoolOf } from "../../support/files.ts";
import { innSite } from "../../support/inn.ts";
import { brokers } from "../../support/nats.ts";
import { describeWith } from "../../support/needs.ts";
import { numberOf } from "../../support/nntp-server.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";
import { until } from "../../support/wait.ts";

/** For each article, by peer: "outcome reason". */
async function outcomes(config, numbers) {
  const { json } = await withConfig(config, "lookup", ...numbers.map(idOf));
  return Object.values(json).map((peers) =>
    Object.fromEntries(
      Object.entries(peers).map(([peer, { outcome, reason }]) => [peer, `${outcome} ${reason}`.trim()]),
    ),
  );
}

async function everyOutcome(queue) {
  const headers = { 4: { Newsgroups: "local.talk" }, 5: { Path: "far.example.net!x" } };
  const { directory, spool } = spoolOf(7, (number) =>
    article(number, headers[number], filler(number === 6 ? 5000 : 1)),
  );
  rmSync(join(spool, "7"));
  const alpha = await startPeer({
    command: (verb, id) => (verb === "CHECK" && numberOf(id) === 2 ? `438 ${id}` : undefined),
    article: (id) => (numberOf(id) === 3 ? `439 ${id} Too old` : undefined),
  });
  const rules = 'mode = "check"\ngroups = "*,!local.*"\nexclude_path = ["far.example.net"]\nmax_size = 2000';
  const config = configure(
    directory,
    { alpha: [alpha, rules], down: await absentPeer() },
    queue + LIST_SOURCE,
  );
  const { json: summary } = await withConfig(config, "run");
  const down = (alpha) => (typeof alpha === "string" ? expect.stringMatching(/^pending .*refused/) : alpha);
  const reasons = [
    "accepted",
    "refused",
    "rejected 439 Too old",
    "filtered groups",
    "filtered exclude_path",
    "filtered max_size",
    expect.stringMatching(/^missing \S/),
  ];
  expect(await outcomes(config, range(8))).toEqual([
    ...reasons.map((alpha) => ({ alpha, down: down(alpha) })),
    {},
  ]);

  await withConfig(config, "queue", "purge", "down");
  expect((await outcomes(config, [1]))[0].down).toBe("expired purged");
  const { peers } = (await withConfig(config, "stats")).json;
  const { pending, rejections, filtered_by, ...counts } = summary.peers.alpha;
  expect(filtered_by).toEqual({ groups: 1, exclude_path: 1, max_size: 1 });
  expect(peers.alpha).toMatchObject({
    ...counts,
    rejections,
    days: { [new Date().toISOString().slice(0, 10)]: counts },
  });
  expect([counts.bytes > 0, peers.down.expired]).toEqual([true, 6]);
  expect((await withConfig(config, "resend", "--to", "alpha", "--since", "1h")).json).toMatchObject({
    queued: 3,
    waiting: 1,
  });
  expect((await withConfig(config, "lookup", idOf(1))).json[idOf(1)].alpha).toMatchObject({
    outcome: "pending",
    earlier: [{ outcome: "accepted" }],
  });
}

test("every outcome is on record with its reason, and is counted", () => everyOutcome(""));

describeWith(["nats-server"], "on a broker", () => {
  test("every outcome is on record too", async () => everyOutcome((await brokers(1)).section));
});

test("an entry that passes max_backlog says so, and one that was queued without its id is found", async () => {
  const { directory, add } = spoolOf(3);
  put(join(directory, "list"), "spool/1\nspool/2\nspool/9\n");
  const peer = await absentPeer();
  const config = configure(directory, { alpha: [peer, "max_backlog = 1"] }, LIST_SOURCE);
  await withConfig(config, "run");
  add(9);
  await peer.up();
  await withConfig(config, "run");
  expect(await outcomes(config, [1, 2, 9])).toEqual([
    { alpha: "expired max_backlog" },
    { alpha: "accepted" },
    { alpha: "accepted" },
  ]);
});

test("a kill leaves no outcome off the record", async () => {
  const { directory } = spoolOf(600);
  const peer = await startPeer();
  const config = configure(directory, { alpha: [peer, 'rate = "200kB/s"'] }, LIST_SOURCE);
  const daemon = start(["daemon", "-c", config]);
  await until(() => peer.articles.size > 300);
  await daemon.stop("SIGKILL");
  expect((await outcomes(config, range(600))).filter(({ alpha }) => !alpha)).toEqual([]);
  const { queued, waiting } = (await withConfig(config, "resend", "--to", "alpha", "--since", "1h")).json;
  expect([queued > 0, queued + waiting]).toEqual([true, 600]);
});

test("resend takes an archive's articles from the record, once each, and names those that it cannot", async () => {
  const directory = scratch();
  const texts = range(5).map((number) => article(number));
  const batch = put(join(directory, "spool/batch"), rnews([...texts, article(6, {}, filler(1_500_000))]));
  const peer = await startPeer();
  const config = configure(directory, { alpha: peer }, SPOOL_SOURCE);
  await withConfig(config, "run");
  rmSync(batch);
  for (const _ of range(2)) {
    peer.articles.clear();
    const { code, json } = await withConfig(config, "resend", "--to", "alpha", "--since", "1d");
    expect([code, json]).toEqual([
      65,
      { peer: "alpha", queued: 5, waiting: 0, unavailable: 1, complete: false },
    ]);
    await withConfig(config, "run");
    expect(peer.articles).toEqual(arrived(texts));
  }
});

test("--like gives a new peer the backlog too, within its own rules and the period", async () => {
  const { directory, add } = spoolOf(2);
  const [alpha, gamma] = [await startPeer(), await startPeer()];
  const config = configure(directory, { alpha }, SPOOL_SOURCE);
  await withConfig(config, "run");
  const since = new Date(Math.ceil(Date.now() / 1000) * 1000);
  await until(() => Date.now() > since);
  add(3);
  put(join(directory, "spool/4"), article(4, { Newsgroups: "local.talk" }));
  await withConfig(config, "run");
  alpha.down();
  add(5);
  await withConfig(config, "run");
  configure(directory, { alpha, gamma: [gamma, 'groups = "*,!local.*"'] }, SPOOL_SOURCE);
  const resend = (...flags) => withConfig(config, "resend", "--to", "gamma", "--like", "alpha", ...flags);
  expect((await resend("--since", "1d", "--until", since.toISOString(), "--dry-run")).json.queued).toBe(2);
  expect((await resend("--since", since.toISOString())).json.queued).toBe(3);
  await withConfig(config, "run");
  expect([...gamma.articles.keys()].sort()).toEqual([3, 5].map(idOf));
});

test.each([
  ["is off", "[outcomes]\nmax_size = 0\n", () => {}],
  [
    "is younger than the queue",
    "",
    (directory) => rmSync(join(directory, "state/outcomes"), { recursive: true }),
  ],
])("resend exits with 65 if the record %s", async (_, section, spoil) => {
  const { directory, add } = spoolOf(3);
  const config = configure(directory, { alpha: await startPeer() }, section + SPOOL_SOURCE);
  await withConfig(config, "run");
  spoil(directory);
  for (const _ of range(2)) {
    const { code, stderr } = await withConfig(
      config,
      "resend",
      "--to",
      "alpha",
      "--since",
      "1d",
      "--dry-run",
    );
    expect([code, stderr]).toEqual([65, expect.stringContaining("reaches back only to")]);
    add(4);
    await withConfig(config, "run");
  }
});

test("a record that cannot be written holds up no feed, and a newer one is refused", async () => {
  const { directory, expected } = spoolOf(3);
  const peer = await startPeer();
  const config = configure(directory, { alpha: peer }, SPOOL_SOURCE);
  const version = put(join(directory, "state/outcomes/version"), "3\n");
  const { code, stderr } = await withConfig(config, "run");
  expect([code, peer.articles, stderr.match(/cannot write the record/g).length]).toEqual([0, expected, 1]);
  expect((await newspump(["lookup", idOf(1), "-c", config])).code).toBe(78);
  expect(readFileSync(version, "utf8")).toBe("3\n");
});

test("a send with -c is on that configuration's record", async () => {
  const { directory } = spoolOf(1);
  const config = configure(directory, { alpha: await startPeer() }, SPOOL_SOURCE);
  await withConfig(config, "run");
  await withConfig(config, "send", "--to", "alpha", put(join(directory, "old"), rnews([article(2)])));
  expect(await outcomes(config, [1, 2])).toEqual([{ alpha: "accepted" }, { alpha: "accepted" }]);
});

describeWith(["INN"], "with real innd", () => {
  test("resend reads CNFS tokens again", async () => {
    const site = await (await innSite("cnfs")).start();
    await send(site, spoolOf(20).list);
    const directory = scratch();
    writeFileSync(join(directory, "list"), `${(await site.lines()).join("\n")}\n`);
    const peer = await startPeer();
    const config = configure(directory, { alpha: peer }, `[inn]\nconf = "${site.conf}"\n${LIST_SOURCE}`);
    await withConfig(config, "run");
    peer.articles.clear();
    await withConfig(config, "resend", "--to", "alpha", "--since", "1d");
    await withConfig(config, "run");
    expect(peer.articles).toEqual(await site.articles());
  });

  test("a daemon says when innd starts to reject most, learns why, and says when that is over", async () => {
    const site = await (await innSite()).start();
    const old = (number) => (number > 50 && number <= 110 ? { Subject: undefined } : {});
    const { directory, add } = spoolOf(50, (number) => article(number, old(number)));
    const config = configure(directory, { alpha: site }, SPOOL_SOURCE);
    const daemon = start(["daemon", "-c", config]);
    const answered = (count) =>
      until(async () => {
        const { accepted, rejected } = (await withConfig(config, "status")).json.peers.alpha;
        return accepted + rejected === count;
      });
    await answered(50);
    expect(daemon.stderr).not.toContain("reject");
    for (const first of [51, 71, 91]) {
      range(20, first).forEach(add);
      await answered(first + 19);
    }
    expect(daemon.stderr).toMatch(
      /is rejecting most of its feed.*its reason for rejecting is: 437 Missing "Subject" header/s,
    );
    expect(
      Object.keys((await withConfig(config, "status", "alpha")).json.peers.alpha.rejections),
    ).toContainEqual(expect.stringContaining("Subject"));
    range(80, 111).forEach(add);
    await daemon.says(/accepts most of its feed again/);
  });
});
