import { expect, test } from "vitest";
import { splitFields } from "../../src/article/fields.ts";
import { flawOf } from "../../src/article/flaws.ts";
import { headerSection } from "../../src/article/headers.ts";
import { send } from "../support/cli.ts";
import { diceOf } from "../support/dice.ts";
import { article, range, spoolOf } from "../support/files.ts";
import { innSite } from "../support/inn.ts";
import { describeWith } from "../support/needs.ts";
import { FLAWED } from "../support/old-articles.ts";

describeWith(["INN"], "real innd", () => {
  test("rejects each flawed article, and stores it once it is repaired", async () => {
    const { spool } = spoolOf(FLAWED.length, (number) => FLAWED[number - 1][1]);
    const [before, after] = await Promise.all(
      [innSite(), innSite()].map(async (site) => (await site).start()),
    );
    const plain = await send(before, spool);
    expect([plain.code, plain.books.accepted, await before.ids()]).toEqual([65, 0, []]);
    expect(plain.json.repairable).toBeGreaterThan(FLAWED.length - 4);
    const { code, json, books } = await send(after, spool, "--repair", "--verify");
    expect([code, json.repaired, json.repairable, books.verified]).toEqual([
      0,
      FLAWED.length,
      undefined,
      FLAWED.length,
    ]);
  });

  test("takes an article with odd dates, ids and spacing just when no flaw is found in it", async () => {
    const { pick, chance } = diceOf(1);
    const dateOf = () =>
      [
        pick(["", "Fri, ", "Friday ", "Fri,", "(x) "]),
        pick(["5", "05", "31", "29", "0"]),
        pick([" ", " ", " ", "", "-"]),
        pick(["Sep", "sep.", "September", "Sept", "Feb", "09"]),
        pick([" ", " ", " ", "", "-"]),
        pick(["1997", "97", "1996", "100", "69", "03"]),
        pick([" 10:00:00", " 1:2", " 10 : 00 : 60", " 24:00", " 10:00:", ""]),
        pick(["", " GMT", " -0500", " +1", "-EDT", " MET DST", " GMT+", " EST5EDT", " +0100 (CET)"]),
      ].join("");
    const texts = range(1500).map((number) => {
      const left = pick(["a", "a.b", "a..b", ".a", "a$%b", '"a"', "a@b", "a,b"]);
      const right = pick(["example.net", "example.net.", "[192.0.2.1]", "a_b", "a(b)", ""]);
      if (chance(0.1)) return article(number, { "Message-ID": `<${left}${number}@${right}>` });
      if (chance(0.1))
        return article(number, {
          [pick(["Subject", "Path", "Summary", "Newsgroups", "Distribution", "PATH", "X y"])]: pick([
            "",
            " ",
            "\n misc.test",
            "misc.test",
            ",misc.test",
          ]),
        });
      return article(number, { Date: dateOf() });
    });
    const site = await (await innSite()).start();
    await send(site, spoolOf(texts.length, (number) => texts[number - 1]).spool);
    const stored = new Set(await site.ids());
    const disagreements = texts.filter(
      (text) =>
        stored.has(/^Message-ID: (.*)/m.exec(text)[1]) !==
        (flawOf(splitFields(headerSection(text)), true) === undefined),
    );
    expect([disagreements, stored.size > 150]).toEqual([[], true]);
  });
});
