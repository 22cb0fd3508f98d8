// What `send` makes of newsfeeds, against what real innd does with the same entries and articles.
import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, newspump, send } from "../support/cli.ts";
import { diceOf } from "../support/dice.ts";
import { article, filler, idOf, put, range, scratch, spoolOf } from "../support/files.ts";
import { innSite } from "../support/inn.ts";
import { describeWith } from "../support/needs.ts";
import { startPeer } from "../support/peer.ts";

const SEED = Number(process.env.PROPERTY_SEED ?? 1);
const ACTIVE = {
  "comp.lang.c": "y",
  "comp.lang.c.moderated": "m",
  "comp.os": "n",
  "local.talk": "y",
  "staff.salaries": "y",
  "alt.junked": "j",
  "alt.ignored": "x",
  "comp.old": "=comp.os",
  "control.newgroup": "n",
};
const GROUPS = [
  ...Object.keys(ACTIVE).slice(0, -1),
  "misc.test",
  "alt.binaries.test",
  "comp.absent",
  "rec.absent",
];
const PATTERNS =
  "* * comp.* comp.lang.? *.lang.* alt.* [lm]*.t* misc.test junk control control.* control.cancel $HOME $MIXED";
const HOSTS = ["a.example.net", "B.example.net", "evil.example.net", "s3", "s7"];
const DISTRIBUTIONS = ["world", "local", "Local", "lOCAL", "fr"];

const some = (dice, most, make) => range(dice.upTo(most)).map(make);

function randomEntry(dice, name, sizes) {
  const { pick, upTo } = dice;
  const patterns = some(dice, 3, () => pick(["", "", "!", "@"]) + pick(PATTERNS.split(" ")));
  const distributions = dice.chance(0.3) ? some(dice, 3, () => pick(["", "!"]) + pick(DISTRIBUTIONS)) : [];
  const exclusions = dice.chance(0.3)
    ? some(dice, 2, () => pick([...HOSTS, "not-for-mail", "here.example.net"]))
    : [];
  const count = () => pick(["", 1, 2, 3, 5]);
  const flags = some(dice, 3, () =>
    pick([
      `${pick(["<", ">"])}${pick(sizes) + upTo(2) - 1}`,
      `A${pick([..."cCdejOp"])}${pick(["", ..."cjOp"])}`,
      `${pick([..."CGHU"])}${count()}`,
      `${pick([..."CGHU"])}${count()}`,
      `N${pick([..."mu"])}`,
      `O${pick(["*/@evil.*", "a.example.net/B.*", "@a.*/*"])}`,
      `Q${pick(["", "@"])}${pick(["1/2", "2-3/3", "1-2/3_4"])}`,
    ]),
  );
  const subscription = [pick(["*", "*", "comp.*"]), ...patterns].join(pick([",", ",", ",", ",\\\n  "]));
  return `${name}/${exclusions}:${subscription}/${distributions}:${["Tf", "Wnm", ...flags]}:\n`;
}

function randomArticle(dice, number) {
  const { pick, chance } = dice;
  const groups = (most) => [...new Set([pick(GROUPS), ...some(dice, most, () => pick(GROUPS))])];
  const maybe = (share, ...values) => (chance(share) ? pick(values) : undefined);
  const control = maybe(
    0.25,
    `cancel <gone${number}@example.net>`,
    "newgroup rec.absent",
    "checkgroups",
    "ihave x",
  );
  const headers = {
    Path: [...some(dice, 3, () => pick([...HOSTS, ".POSTED", ""])), "not-for-mail"]
      .join("!")
      .replace(/^!+/, ""),
    Newsgroups: groups(pick([0, 0, 3])).join(pick([",", ", "])) + (control && chance(0.2) ? ".ctl" : ""),
    Control: control,
    Approved: maybe(0.8, "moderator@example.net"),
    Distribution: maybe(0.3, pick(DISTRIBUTIONS), `${pick(DISTRIBUTIONS)}, ${pick(DISTRIBUTIONS)}`),
    "Followup-To": maybe(0.3, "poster", groups(3).join(",")),
    "Injection-Info": maybe(0.4, `${pick(HOSTS)}; posting-host=x`, `(by) ${pick(HOSTS)}`),
    "X-Trace": maybe(0.3, `${pick(HOSTS)} 12345`, pick(HOSTS)),
  };
  return article(number, headers, `Dots:\n.dot\n..\n${filler(dice.upTo(2000))}`);
}

async function startSite(method, wireFormat, wantTrash) {
  const site = await innSite(method, { WIREFORMAT: wireFormat });
  site.edit("inn.conf", "wanttrash: true", `wanttrash: ${wantTrash}`);
  site.edit("inn.conf", /pathhost: .*/, "pathhost: here.example.net");
  site.add(
    "../db/active",
    Object.entries(ACTIVE)
      .map(([name, status]) => `${name} 0000000000 0000000001 ${status}\n`)
      .join(""),
  );
  return site;
}

describeWith(["INN"], "newsfeeds, beside real innd", () => {
  test.each([
    ["cnfs", "true", true],
    ["tradspool", "false", false],
    ["timehash", "true", true],
  ])(
    "random entries pick the same random articles from %s",
    async (method, wireFormat, wantTrash) => {
      const dice = diceOf(SEED + 1000 * method.length + Number(wantTrash));
      const { list, expected } = spoolOf(250, (number) => randomArticle(dice, number));
      // A first life tells the sizes that innd counts, so that limits can lie on them and a byte to either side.
      const first = await startSite(method, wireFormat, wantTrash);
      first.add("newsfeeds", "sizes:*:Tf,Wb:\n");
      await send(await first.start(), list, "--ordered");
      const sizes = (await first.lines("sizes")).map(Number);

      const site = await startSite(method, wireFormat, wantTrash);
      const names = range(60).map((number) => `s${number}`);
      const entries = [...names, "s1", "s2"].map((name) => randomEntry(dice, name, sizes));
      const me = `$HOME=local.*, staff.*\n$MIXED=comp.*,!comp.os\nME:${dice.pick(["", "*,!junk", "!*"])}::\n`;
      put(site.etc("newsfeeds"), `${me}batch:*:Tf,Wnm:\n${entries.join("")}`);
      await send(await site.start(), list, "--ordered");
      const stored = put(join(scratch(), "list"), `${(await site.lines()).join("\n")}\n`);

      const peers = Object.fromEntries(
        await Promise.all(names.map(async (name) => [name, await startPeer()])),
      );
      const flags = [
        "-c",
        configure(scratch(), peers),
        "--inn-conf",
        site.conf,
        ...names.flatMap((name) => ["--to", name]),
      ];
      const { code, stderr } = await newspump(["send", stored, ...flags]);
      expect([code, stderr]).toEqual([0, expect.not.stringContaining("cannot keep")]);
      const picked = new Set();
      for (const name of names) {
        const own = entries.filter((entry) => entry.startsWith(`${name}/`));
        const theirs = await site.ids(name);
        const ours = peers[name].bodies.sort();
        const odd = [...ours, ...theirs].find((id) => ours.includes(id) !== theirs.includes(id));
        expect(ours, `${me}${own.join("")}${expected.get(odd)?.split("\r\n\r\n")[0]}`).toEqual(theirs);
        picked.add(theirs.join());
      }
      expect(picked.size).toBeGreaterThan(30);
    },
    120_000,
  );
});

/** A site with no innd, of which only the files are there. */
async function sendBy(newsfeeds, articles, active) {
  const [etc, peer] = [scratch(), await startPeer()];
  put(join(etc, "newsfeeds"), newsfeeds);
  if (active) put(join(etc, "active"), active.map((group) => `${group} 1 1 y\n`).join(""));
  const conf = put(join(etc, "inn.conf"), `pathnews: ${etc}\npathetc: ${etc}\npathdb: ${etc}\n`);
  const { list } = spoolOf(articles.length, (number) => article(number, ...articles[number - 1]));
  const { code, stderr } = await send({ url: `localhost:${peer.port}` }, list, "--inn-conf", conf);
  return { code, stderr, sent: peer.bodies.sort() };
}

test("a sign before a variable goes before each of its patterns, and the flags hold", async () => {
  const from = (host) => ({ "Injection-Info": `${host}; posting-host=x` });
  const { sent } = await sendBy(
    "$LOCALGROUPS=local.*,staff.*\nME:::\nlocalhost:*,@$LOCALGROUPS:Tm,O*/@evil.example.net,<20000:innfeed!\n",
    [
      [from("good.example.net")],
      [{ ...from("good.example.net"), Newsgroups: "staff.salaries" }],
      [from("evil.example.net")],
      [from("good.example.net"), filler(20_000)],
      [from("good.example.net"), filler(100_000)],
    ],
    ["misc.test", "staff.salaries"],
  );
  expect(sent).toEqual([idOf(1)]);
});

test("an article of groups that are not carried here, as from an archive, goes by their names", async () => {
  const articles = [[{ Newsgroups: "net.old" }], [{ Newsgroups: "local.old" }]];
  expect((await sendBy("ME:::\nlocalhost:*,!local.*:Tm:x\n", articles, ["misc.test"])).sent).toEqual([
    idOf(1),
  ]);
});

test("a flag that cannot be kept is named", async () => {
  const entry = "ME:::\nlocalhost:*:Tm,Afop,Nm,B4096/1024:x\n";
  expect((await sendBy(entry, [[]], ["misc.test"])).stderr).toMatch(/newsfeeds:2: cannot keep to Af, Ao, so/);
  const { stderr, sent } = await sendBy(entry, [[]]);
  expect([stderr, sent]).toEqual([
    expect.stringMatching(/active, so every.*keep to Af, Ao, Nm, so/s),
    [idOf(1)],
  ]);
});
