import {
  appendFileSync,
  closeSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, start, status, withConfig } from "../../support/cli.ts";
import { DIABLO_SOURCE, diabloSite } from "../../support/diablo.ts";
import { article, idOf, put, range } from "../../support/files.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";
import { launch } from "../../support/process.ts";
import { until } from "../../support/wait.ts";

async function siteWith(keys = "", sourceKeys = "", peer = undefined) {
  const site = diabloSite();
  const alpha = peer ?? (await startPeer());
  const config = configure(site.directory, { alpha: [alpha, keys] }, DIABLO_SOURCE + sourceKeys);
  const files = () => readdirSync(site.dqueue).filter((name) => !name.startsWith("."));
  return { ...site, alpha, config, files };
}

test("each label goes to its peer, rotated files first and in order, and each line once", async () => {
  const { directory, queue, at, files, alpha, expected } = await siteWith();
  const beta = await startPeer();
  const config = configure(
    directory,
    { alpha: [alpha, 'mode = "ihave"\nmax_connections = 1'], beta },
    DIABLO_SOURCE,
  );
  for (const [name, numbers] of Object.entries({
    "alpha.S99999": [1, 2],
    "alpha.S100000": [3],
    alpha: [4],
    beta: [5],
    other: [6],
    "alpha.S00001.tmp": [7],
  }))
    queue(name, numbers);
  const { code, stderr } = await withConfig(config, "run");
  expect([code, alpha.bodies, beta.bodies, files()]).toEqual([
    0,
    range(4).map(idOf),
    [idOf(5)],
    ["alpha", "alpha.S00001.tmp", "beta", "other"],
  ]);
  expect(stderr).toBe(`newspump: ${at("other")} is the queue of no configured peer, and is left as it is\n`);

  queue("alpha", [8]);
  renameSync(at("alpha"), at("alpha.S100001"));
  queue("alpha", [9]);
  await withConfig(config, "run");
  expect([alpha.count("IHAVE"), alpha.articles.get(idOf(9)), (await status(config)).gaps]).toEqual([
    6,
    expected.get(idOf(9)),
    [],
  ]);
});

test.each([[{}], [{ NEWSPUMP_PORTABLE: "1" }]])(
  "a rotated file stays while Diablo has it open, with %j",
  async (env) => {
    const { queue, at, line, files, alpha, expected, config } = await siteWith();
    queue("alpha", [1]);
    const fd = openSync(at("alpha"), "a");
    start(["daemon", "-c", config], { env });
    await until(() => alpha.articles.size === 1);
    renameSync(at("alpha"), at("alpha.S00000"));
    const last = line(3);
    appendFileSync(fd, line(2) + last.slice(0, -2));
    await until(() => alpha.articles.size === 2);
    expect(files()).toEqual(["alpha.S00000"]);
    appendFileSync(fd, last.slice(-2));
    closeSync(fd);
    queue("alpha", [4]);
    await until(() => alpha.articles.size === 4 && files().length === 1);
    expect([alpha.articles, alpha.count("CHECK"), (await status(config)).gaps]).toEqual([expected, 4, []]);
  },
);

/** A dicmd that, as Diablo does, writes what it has buffered to the file that it has open. */
function dicmdOf({ directory, at }) {
  const script = `#!/bin/sh
[ "$*" = "-Cconf flush" ] || exit 1
[ -e ${directory}/down ] && { echo "udom-connect: Connection refused" >&2; exit 1; }
[ -e ${directory}/buffer ] && cat ${directory}/buffer >>$(ls ${at("alpha")}.S* | tail -1) && rm ${directory}/buffer
echo 211 Flushing feeds
`;
  writeFileSync(join(directory, "dicmd"), script, { mode: 0o755 });
}

test("with dicmd it rotates as dspoolout does, and reads what the flush brings", async () => {
  const site = await siteWith("", 'dicmd = ["./dicmd", "-Cconf"]\n');
  const { directory, queue, at, line, files, alpha, expected, config } = site;
  dicmdOf(site);
  put(at(".alpha.seq"), "   40    42 6b273fb8\n");
  queue("alpha", [1]);
  put(join(directory, "buffer"), line(2));
  expect(await withConfig(config, "run")).toMatchObject({ code: 0, stderr: "" });
  expect([alpha.articles, files()]).toEqual([expected, []]);
  expect(readFileSync(at(".alpha.seq"), "utf8")).toMatch(/^ {3}42 {4}43 [\da-f]{8}\n$/);

  put(join(directory, "down"), "");
  queue("alpha", [3]);
  expect(await withConfig(config, "run")).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("Diablo does not seem to be running"),
  });
  rmSync(join(directory, "dicmd"));
  queue("alpha", [4]);
  expect(await withConfig(config, "run")).toMatchObject({
    code: 74,
    stderr: expect.stringContaining("dicmd flush failed"),
  });
  expect([alpha.articles, (await status(config)).gaps]).toEqual([expected, []]);
});

test.each([[{}], [{ NEWSPUMP_PORTABLE: "1" }]])(
  "a file that dnewslink has locked is left to it, with %j",
  async (env) => {
    const { queue, at, files, alpha, config } = await siteWith();
    queue("alpha.S00000", [1]);
    queue("alpha.S00001", [2]);
    const script =
      'use Fcntl; open F, "+<", shift; fcntl(F, F_SETLK, $l = pack("s x62", F_WRLCK)) or die; warn "locked"; sleep 60';
    const dnewslink = launch(["perl", "-e", script, at("alpha.S00000")]);
    await dnewslink.says(/locked/);
    const run = () => start(["run", "-c", config], { env }).ended;
    await run();
    expect([alpha.bodies, files(), (await status(config)).sources[0].held_files]).toEqual([
      [idOf(2)],
      ["alpha.S00000"],
      [at("alpha.S00000")],
    ]);
    await dnewslink.stop();
    await run();
    expect([alpha.bodies, files()]).toEqual([[2, 1].map(idOf), []]);
  },
);

test("an article that is stored as headers only goes only to a header feed", async () => {
  const down = await absentPeer({ command: (_, rest) => (rest === "HEADFEED" ? "250 go on" : undefined) });
  const { directory, line, at, alpha } = await siteWith();
  const lines = line(1) + line(2, { text: article(2, { Bytes: "999" }, ""), marks: " H" });
  const peers = { alpha, reader: [down, "headers_only = true"], changed: [down, "headers_only = true"] };
  for (const label of Object.keys(peers)) put(at(label), lines);
  const config = configure(directory, peers, DIABLO_SOURCE);
  await withConfig(config, "run");
  await down.up();
  const changed = await startPeer();
  configure(directory, { ...peers, changed }, DIABLO_SOURCE);
  await withConfig(config, "run");
  expect([alpha.bodies, changed.bodies, down.bodies]).toEqual([[idOf(1)], [idOf(1)], [1, 2].map(idOf)]);
  expect(down.articles.get(idOf(2))).toMatch(/\r\nBytes: 999\r\n\r\n\.\r\n$/);
  expect((await withConfig(config, "lookup", idOf(2))).json[idOf(2)].alpha).toMatchObject({
    outcome: "filtered",
    reason: "headers_only",
  });
});

test("a delay counts from the time that Diablo gives", async () => {
  const { queue, alpha, config } = await siteWith('delay = "10m"');
  const now = Math.floor(Date.now() / 1000);
  for (const [number, age] of [
    [1, 5000],
    [2, 4990],
    [3, 700],
    [4, 300],
    [5, -9000],
  ])
    queue("alpha", [number], { marks: ` D${now - age}` });
  queue("alpha", [6]);
  const { books } = await withConfig(config, "run");
  expect([alpha.bodies, books.pending]).toEqual([range(3).map(idOf), 3]);
  const { entries } = (await withConfig(config, "queue", "list")).json;
  expect(entries.map(({ queued }) => Math.abs(Math.round((now - Date.parse(queued) / 1000) / 100)))).toEqual([
    3, 0, 0,
  ]);
});

test.each([
  ["the live file", ({ at }) => rmSync(at("alpha"))],
  ["its lines", ({ at }) => put(at("alpha"), "#\n")],
  ["a file that it never saw", ({ at }) => put(at(".alpha.seq"), "    1     1 0\n")],
])("it reports one gap if another program removes %s", async (_, remove) => {
  const site = await siteWith();
  site.queue("alpha", [1]);
  await withConfig(site.config, "run");
  remove(site);
  for (const _ of range(2)) await withConfig(site.config, "run");
  expect((await status(site.config)).gaps).toMatchObject([{ place: site.at("alpha") }]);
});

test("export-diablo hands the backlog back as the next rotated file", async () => {
  const { directory, root, line, at, files, config, alpha, expected } = await siteWith(
    "",
    "",
    await absentPeer(),
  );
  const lines = [line(1), line(2, { kind: "text gzip", marks: " D1797732000" })];
  put(at("alpha.S00007"), lines.join(""));
  put(at(".alpha.seq"), "    7     8 0\n");
  await withConfig(config, "run");
  const back = async (keys) => {
    put(join(directory, "dnewsfeeds"), `label alpha\n${keys}\nend\n`);
    return (await withConfig(config, "export-diablo", put(join(directory, "diablo.config"), ""))).code;
  };
  expect([await back(""), await back("host a.example.net\nnobatch"), files()]).toEqual([75, 75, []]);
  for (const _ of range(2)) expect(await back("host a.example.net")).toBe(0);
  expect(files()).toEqual(["alpha.S00008"]);
  expect(
    readFileSync(at("alpha.S00008"), "utf8")
      .split(/(?<=\n)/)
      .sort(),
  ).toEqual(lines.map((text) => `${root}/${text}`).sort());
  expect([
    readFileSync(at(".alpha.seq"), "utf8").slice(0, 11),
    (await status(config)).peers.alpha.pending,
  ]).toEqual(["    8     9", 0]);
  await alpha.up();
  await withConfig(config, "run");
  expect(alpha.articles).toEqual(expected);
});
