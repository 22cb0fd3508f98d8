import { execFileSync } from "node:child_process";
import { existsSync, linkSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { readArchiveFile } from "../../../src/sources/archive/archive-file.ts";
import { decompress } from "../../../src/sources/archive/compression/decompress.ts";
import { Expansion } from "../../../src/sources/archive/compression/expansion.ts";
import { newspump, send } from "../../support/cli.ts";
import { diceOf } from "../../support/dice.ts";
import {
  arrived,
  article,
  filler,
  googleMbox,
  mbox,
  put,
  range,
  rnews,
  scratch,
  wire,
} from "../../support/files.ts";
import { memoryIntake } from "../../support/memory-intake.ts";
import { describeWith } from "../../support/needs.ts";
import { startPeer } from "../../support/peer.ts";

const shell = (command, cwd, input = "") =>
  execFileSync("sh", ["-c", command], {
    cwd,
    input: Buffer.from(input, "latin1"),
    maxBuffer: 2 ** 28,
  }).toString("latin1");
const through = (command, text) => shell(command, undefined, text);
const TAR = 'tar cf - "$@"';
const ZIP = 'zip -qy out.zip "$@" && cat out.zip';

/** `files` has the members by name, in order. */
function packed(command, files, prepare = () => []) {
  const directory = scratch();
  for (const [name, text] of Object.entries(files)) put(join(directory, name), text);
  return shell(`set -- ${[...Object.keys(files), ...prepare(directory)].join(" ")}; ${command}`, directory);
}

const texts = (count, first = 1, bytes = 0) =>
  range(count, first).map((number) => article(number, {}, `From here on\n>From there\n.\n${filler(bytes)}`));
const asFiles = (all) => Object.fromEntries(all.map((text, place) => [`news/a${place}`, text]));
const sendFile = async (content, ...flags) => {
  const peer = await startPeer();
  return { ...(await send(peer, put(join(scratch(), "archive"), content), ...flags)), peer };
};

/** An intake for archives. Each `look` is by a new reader, as after a restart. */
function looker() {
  const intake = Object.assign(memoryIntake(), {
    final: true,
    wantsFields: () => false,
    room: async () => {},
  });
  intake.spoolReader = { run: async () => [] };
  const path = join(scratch(), "archive");
  const look = async (content) => {
    if (content !== undefined) put(path, content);
    await readArchiveFile(intake, path, "mark", { fresh: false });
    return intake.take();
  };
  return { intake, look };
}

describeWith(["tar", "zip", "xz", "bzip2", "zstd"], "archives as they are shipped", () => {
  const mixed = (all) => ({
    ...asFiles(all.slice(0, 5)),
    "news/wire": wire(all[5]),
    "misc.test.mbox": googleMbox(all.slice(6, 10)),
    "batch.gz": through("gzip", rnews(all.slice(10, 15))),
    "inner.zip": packed(ZIP, { "mail.xz": through("xz", mbox(all.slice(15, 19))) }),
    large: all[19],
  });

  test.each([
    TAR,
    `${TAR} | gzip`,
    `${TAR} | bzip2`,
    `${TAR} | xz`,
    `${TAR} | zstd`,
    `${TAR} --format=v7`,
    ZIP,
    ZIP.replace("-qy", "-qy -fz"),
    ZIP.replace("-qy", "-qy -Z bzip2"),
    'zip -q - "$@" | cat',
  ])("%s is read as a file, in a directory and from a pipe", async (command) => {
    const all = [...texts(19), ...texts(1, 20, 1_500_000)];
    const directory = scratch();
    const file = put(join(directory, "sub/archive"), packed(command, mixed(all)));
    for (const source of [file, directory, "-"]) {
      const peer = await startPeer();
      const { code } = await newspump(["send", "--to", peer.url, source], { input: readFileSync(file) });
      expect([code, peer.articles]).toEqual([0, arrived(all)]);
    }
  });

  test.each(["gzip", "bzip2", "xz", "zstd", "pzstd -q"])(
    "streams of %s that were joined are all read, in chunks of any size",
    async (command) => {
      const parts = [filler(300_000), "", "YZ the end\n"];
      const bytes = Buffer.from(
        parts.map((part) => through(command, part)).join(command === "xz" ? "\0\0\0\0" : ""),
        "latin1",
      );
      for (const size of [1, 7, 64, bytes.length]) {
        async function* cut() {
          for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
        }
        let text = "";
        for await (const chunk of (await decompress(cut(), new Expansion())).chunks)
          text += chunk.toString("latin1");
        expect(text === parts.join("")).toBe(true);
      }
    },
  );

  test.each([TAR, `${TAR} | gzip`, `${TAR} | bzip2`, `${TAR} | xz`, `${TAR} | zstd`, ZIP])(
    "%s is never cut or damaged without a word, and is read on once it is whole",
    async (command) => {
      const all = texts(60);
      const whole = packed(command, { ...asFiles(all.slice(0, 30)), mbox: mbox(all.slice(30)) });
      const { upTo } = diceOf(1);
      for (const at of [...range(25).map(() => 600 + upTo(whole.length - 601)), 1024]) {
        const { look } = looker();
        const cut = await look(whole.slice(0, Math.min(at, whole.length - 1)));
        expect(cut.offers.length === 60 || cut.warnings.length > 0).toBe(true);
        expect(new Set([...cut.offers, ...(await look(whole)).offers]).size).toBe(60);
        // A plain tar has no sum over its members' bytes.
        if (command === TAR) continue;
        const spoilt = await looker().look(`${whole.slice(0, at)}\xff\0\xff${whole.slice(at + 3)}`);
        expect(spoilt.offers.length === 60 || spoilt.warnings.length > 0).toBe(true);
      }
    },
  );

  test.each([`${TAR} | gzip`, ZIP])("%s goes on from any commit, and repeats nothing", async (command) => {
    const all = texts(400, 1, 30_000);
    const content = packed(command, {
      ...asFiles(all.slice(0, 100)),
      inner: packed(TAR, { first: rnews(all.slice(100, 200)), second: mbox(all.slice(200, 350)) }),
      last: mbox(all.slice(350)),
    });
    const { intake, look } = looker();
    let crashes = 0;
    let commits = 0;
    intake.onAdd = () => {
      if (++commits % 2 === 0) throw new Error("crash");
    };
    let seen = await look(content).catch(() => undefined);
    for (; !seen; crashes++) seen = await look().catch(() => undefined);
    expect([seen, crashes > 4]).toEqual([{ offers: range(400), gaps: [], warnings: [] }, true]);
  });

  test("arbitrary bytes after a magic number end in a report", async () => {
    const starts = [
      "BZh9",
      "BZh91AY&SY",
      "\xfd7zXZ\0",
      "\x28\xb5\x2f\xfd",
      "PK\x03\x04",
      "PK\x05\x06",
      packed(TAR, { a: "x" }).slice(0, 512),
    ];
    await fc.assert(
      fc.asyncProperty(
        fc.constantFrom(...starts),
        fc.uint8Array({ minLength: 30, maxLength: 2000, size: "max" }),
        async (start, noise) => {
          const { offers, warnings } = await looker().look(start + Buffer.from(noise).toString("latin1"));
          expect([offers, warnings.length > 0]).toEqual([[], true]);
        },
      ),
    );
  });

  test.each([TAR, ZIP])(
    "%s has a bad member named, and its links and housekeeping passed over",
    async (command) => {
      const [kept, ...others] = texts(4);
      const files = {
        README: "Tape 1\n",
        "news/1": kept,
        "news/.overview": "1\tx\n",
        "failed.postings/1": others[0],
        "out.going/1": others[1],
        "tmp/1700000000.M1P2.host": others[2],
        "dovecot-uidlist": "3 V1 N2\n",
      };
      const content = packed(command, files, (directory) => {
        linkSync(join(directory, "news/1"), join(directory, "hard"));
        symlinkSync("/etc/passwd", join(directory, "soft"));
        return ["hard", "soft"];
      });
      const { code, json, stderr, peer } = await sendFile(content);
      expect([code, json.invalid, peer.articles]).toEqual([65, 1, arrived([kept])]);
      expect(stderr).toContain("archive: README is invalid");
    },
  );

  test("nothing is written under a member's name", async () => {
    const target = join(scratch(), "escaped");
    const all = texts(1, 1, 1_500_000);
    const { code, peer } = await sendFile(
      packed(`${TAR} -P --transform 's,.*,../../../../../..${target},'`, asFiles(all)),
    );
    expect([code, peer.articles, existsSync(target)]).toEqual([0, arrived(all), false]);
  });

  test.each([
    [
      () => packed(ZIP.replace("-qy", "-q -P secret"), asFiles(texts(1))),
      "news/a0 is invalid: it is encrypted",
    ],
    [() => through("xz -C sha256", mbox(texts(1))), "SHA-256"],
    [
      () => range(3).reduce((inner) => packed(ZIP, { inner }), packed(ZIP, asFiles(texts(1)))),
      "within 3 other archives",
    ],
    [() => shell("truncate -s 300M zeros && tar cf - zeros | zstd", scratch()), "without an article"],
  ])("what is beyond a limit is reported: %#", async (make, message) => {
    const { code, stderr } = await sendFile(make());
    expect([code, stderr]).toEqual([65, expect.stringContaining(message)]);
  });
});

const BODY = "One\n\nFrom news Fri Sep  5 00:00:00 1997\nNote: quoted\n\nFrom 1985\n\n>From a\n>>From b\n";
test.each([
  ["Google's is told by its first line", googleMbox, BODY, []],
  ["mboxrd is the default", mbox, BODY, []],
  [
    "mboxrd can be named",
    (all) => mbox(all).replace(/^From news.*/gm, "From -1234567"),
    BODY,
    ["--format", "mboxrd"],
  ],
  [
    "mboxo can be named",
    (all) => mbox(all).replaceAll(">>>From", ">>From"),
    "From a\n>>From b\n",
    ["--format", "mboxo"],
  ],
])("of the dialects of mbox, %s", async (_, write, body, flags) => {
  const all = [article(1, {}, body), article(2, {}, body + filler(1_100_000) + body), article(3, {}, body)];
  const { code, peer } = await sendFile(write(all), ...flags);
  expect([code, peer.articles]).toEqual([0, arrived(all)]);
});

test("the housekeeping of Maildir, leafnode and slrnpull is neither sent nor invalid", async () => {
  const directory = scratch();
  const [sent, unsent] = [texts(4), texts(4, 5)];
  const files = {
    ...Object.fromEntries(
      ["mail/cur/1700000000.M1P2.host:2,S", "leafnode/misc/test/1", "slrnpull/news/data/1", "dovecot.1"].map(
        (name, place) => [name, sent[place]],
      ),
    ),
    ...Object.fromEntries(
      [
        "mail/tmp/1700000001.M1P2.host",
        "leafnode/failed.postings/1-2-3",
        "leafnode/out.going/1-2-4",
        "slrnpull/out.going/rejects/X1",
      ].map((name, place) => [name, unsent[place]]),
    ),
    ...Object.fromEntries(
      [
        "mail/dovecot-uidlist",
        "mail/dovecot.index.log",
        "mail/maildirfolder",
        "mail/courierimapkeywords/:list",
        "leafnode/leaf.node/groupinfo",
        "leafnode/interesting.groups/misc.test",
        "slrnpull/slrnpull.conf",
        "slrnpull/log",
        "slrnpull/data/active",
        "slrnpull/requests/misc.test",
      ].map((name) => [name, "misc.test 1 2\n"]),
    ),
  };
  for (const [name, text] of Object.entries(files)) put(join(directory, name), text);
  const peer = await startPeer();
  expect([(await send(peer, directory)).code, peer.articles]).toEqual([0, arrived(sent)]);
});

describeWith(["tar", "zip"], "an archive that holds more than it shows", () => {
  const all = texts(20);

  test("a zip is read to the end of its directory, whatever count it gives", async () => {
    const zip = Buffer.from(packed(ZIP, asFiles(all)), "latin1");
    for (const back of [12, 14]) zip.writeUInt16LE(5, zip.length - back);
    const { code, peer } = await sendFile(zip);
    expect([code, peer.articles]).toEqual([0, arrived(all)]);
  });

  test.each([1, 512, 20_000])("a gzip goes on after %i NULs", async (count) => {
    const [first, second] = [all.slice(0, 10), all.slice(10)].map((half) => through("gzip", rnews(half)));
    const { code, peer } = await sendFile([first, second, ""].join("\0".repeat(count)));
    expect([code, peer.articles]).toEqual([0, arrived(all)]);
  });

  test.each([
    ["one member", (tar) => tar.fill(0, 2048, 3072), 19],
    ["its second half", (tar) => Buffer.concat([tar.subarray(0, 10_240), Buffer.alloc(112_640)]), 10],
  ])("a tar with zeros in place of %s is invalid", async (_, spoil, count) => {
    const { code, stderr, peer } = await sendFile(spoil(Buffer.from(packed(TAR, asFiles(all)), "latin1")));
    expect([code, peer.articles.size]).toEqual([65, count]);
    expect(stderr).toMatch(/bytes of zeros at byte \d+/);
  });

  test.each([20, 128])("tars of %i blocks to the record can be joined", async (blocks) => {
    const tars = [all.slice(0, 9), all.slice(9)].map((half) =>
      packed(`tar -b ${blocks} -cf - "$@"`, asFiles(half)),
    );
    const { code, peer } = await sendFile(tars.join(""));
    expect([code, peer.articles]).toEqual([0, arrived(all)]);
  });

  test.each([mbox, rnews])("another format behind a Google mbox is refused", async (format) => {
    const first = googleMbox(all.slice(0, 10));
    const { code, peer, stderr } = await sendFile(first + format(all.slice(10)));
    expect([code, peer.articles]).toEqual([65, arrived(all.slice(0, 9))]);
    expect(stderr).toContain(`another kind of archive at offset ${first.length};`);
  });
});
