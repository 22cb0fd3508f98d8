import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { parse } from "smol-toml";
import { expect, test } from "vitest";
import { UserError } from "../../src/base/errors.ts";
import { loadConfig } from "../../src/config/load.ts";
import { fromDiablo } from "../../src/diablo/from-diablo.ts";
import { newspump } from "../support/cli.ts";
import { put, scratch } from "../support/files.ts";
import { soup } from "../support/soup.ts";

async function imported(files) {
  const home = scratch();
  for (const [name, text] of Object.entries(files)) put(join(home, name), text.replaceAll("HOME", home));
  const { code, json, stderr } = await newspump(["import-diablo", "diablo.config", "--json"], { cwd: home });
  if (code !== 0) return { code, stderr };
  loadConfig(join(home, "feeds.toml"));
  const notes = json.no_equivalent.map(({ place, setting }) => `${place.replace(`${home}/`, "")} ${setting}`);
  return {
    ...JSON.parse(
      JSON.stringify(parse(readFileSync(join(home, "feeds.toml"), "utf8").replaceAll(home, "HOME"))),
    ),
    notes,
  };
}

test("from dnewsfeeds, with GLOBAL, groups and includes", async () => {
  const result = await imported({
    "diablo.config":
      "version 5\npath_home HOME\n#path_dqueue /no\npath_spool %s/big # comment\npath_lib %s/etc\n",
    "dbin/dicmd": "",
    "etc/dnewsfeeds": [
      "label GLOBAL\n maxparallel 3\nend",
      "label alpha\n host alpha.example.net\n addgroup *\n groupref night\n maxqueue 200\n delayfeed 30\n check off\nend",
      "label incoming\n inhost in.example.net\n maxqueue 5\nend",
      "groupdef night\n hours 22-4\n hours 12\n port 433\nend",
      '%include "HOME/etc/more"\n%include "|/bin/false"\n',
    ].join("\n"),
    "etc/more":
      "label beta\r\n hostname [2001:db8::1]\r\n port 435\r\n stream off\r\n headfeed\r\n realtime off\r\n maxparallel 1\r\n bindaddress 2001:db8::2\r\nend\r\nlabel a/b\n hostname c.example.net\nend",
  });
  expect(result).toEqual({
    queue: { path: "HOME/newspump" },
    sources: [
      {
        type: "diablo",
        path: "HOME/dqueue",
        spool_root: "HOME/big",
        dicmd: ["HOME/dbin/dicmd", "-CHOME/diablo.config"],
      },
    ],
    peers: {
      alpha: {
        url: "nntp://alpha.example.net",
        max_connections: 3,
        mode: "take",
        delay: "30s",
        hours: "22-4,12",
      },
      beta: {
        url: "nntp://[2001:db8::1]:435",
        source_address: "2001:db8::2",
        max_connections: 1,
        mode: "ihave",
        headers_only: true,
      },
    },
    notes: [
      "etc/dnewsfeeds:22 %include",
      "etc/dnewsfeeds:19 port",
      "etc/dnewsfeeds:8 maxqueue",
      "etc/more:11 a/b",
    ],
  });
});

test("from dnntpspool.ctl, where there is one", async () => {
  const { peers, notes } = await imported({
    "diablo.config": "version 5\n",
    dnewsfeeds: "label other\n hostname other.example.net\nend\n",
    "dnntpspool.ctl":
      "# label host\n\nalpha alpha.example.net 50 n4 p433 nocheck headfeed hours=20,3-7 bind=192.0.2.1 q1 odd\n",
  });
  expect(peers).toEqual({
    alpha: {
      url: "nntp://alpha.example.net:433",
      source_address: "192.0.2.1",
      max_connections: 4,
      mode: "take",
      headers_only: true,
      hours: "20,3-7",
    },
  });
  expect(notes).toEqual([
    ...["maxqueue", "queueskip", "odd"].map((name) => `dnntpspool.ctl:3 ${name}`),
    "dbin/dicmd dicmd",
  ]);
});

test("what Diablo takes and newspump cannot is listed, and stops nothing", async () => {
  const { peers, notes } = await imported({
    "diablo.config": "",
    "dbin/dicmd": "",
    "dnntpspool.ctl": "a a.example.net p0x78 n0 bind=in.example.net\n",
  });
  expect([peers.a, notes]).toEqual([
    { url: "nntp://a.example.net:120", max_connections: 1 },
    ["dnntpspool.ctl:1 maxparallel", "dnntpspool.ctl:1 bindaddress"],
  ]);
});

test.each([
  ["all,!binary", ["binary"], true],
  ["!Binaries:!html,!cancel", ["binary", "html", "cancel"], true],
  ["!control", ["control"], true],
  ["default", ["binary", "html", "control"], false],
  ["!binary,!mime", ["binary"], false],
  ["!binary,control", undefined, false],
  ["binary", undefined, false],
  ["all", undefined, true],
])("arttypes %s excludes %j", async (arttypes, excluded, whole) => {
  const { peers, notes } = await imported({
    "diablo.config": "",
    "dbin/dicmd": "",
    dnewsfeeds: `groupdef text\n arttypes ${arttypes}\n arttypes !all\nend\nlabel GLOBAL\nend\nlabel a\n host a.example.net\n groupref text\nend\n`,
  });
  expect([peers.a.exclude_types, notes]).toEqual([excluded, whole ? [] : ["dnewsfeeds:2 arttypes"]]);
});

test("a setting that is not Diablo's own routing is listed, known or not", async () => {
  const { notes } = await imported({
    "diablo.config": "",
    "dbin/dicmd": "",
    dnewsfeeds: "label a\n host a.example.net\n connlife 3600\n maxcross 10\n novelty on\nend\n",
  });
  expect(notes).toEqual(["dnewsfeeds:3 connlife", "dnewsfeeds:5 novelty"]);
});

test("a bad value is named with its file and line", async () => {
  const { code, stderr } = await imported({
    "diablo.config": "",
    dnewsfeeds: "label a\n host a.example.net\n hours 7-99\nend\n",
  });
  expect([code, stderr]).toEqual([78, expect.stringMatching(/dnewsfeeds:3: hours: "7-99" is not an hour/)]);
});

test.each(["dnewsfeeds", "dnntpspool.ctl"])(
  "a %s of arbitrary bytes is imported, or gets an error that names it",
  (name) => {
    const home = scratch();
    const config = put(join(home, "diablo.config"), "");
    const text = soup(
      "label a\n",
      "label GLOBAL\n",
      "groupdef g\n",
      "groupref g\n",
      "end\n",
      "host ",
      "a h ",
      "h.example.net\n",
      "port ",
      "hours ",
      "hours=",
      "p",
      "n",
      "bind=",
      "1",
      "-",
      "\n",
      " ",
      '%include "/nonexistent"\n',
      "constructor ",
      "__proto__ ",
    );
    fc.assert(
      fc.property(text, (feeds) => {
        const file = put(join(home, name), feeds);
        try {
          expect(Object.values(fromDiablo(config).peers).filter(({ url }) => !url)).toEqual([]);
        } catch (error) {
          expect([error instanceof UserError, error.message.startsWith(file)]).toEqual([true, true]);
        }
      }),
      { numRuns: 1000 },
    );
  },
);
