import { appendFileSync } from "node:fs";
import { machine } from "node:os";
import { dirname, join } from "node:path";
import { test } from "vitest";
import { article, put, scratch } from "../support/files.ts";
import { describeWith, tool } from "../support/needs.ts";
import { freePort, launch, listening, output } from "../support/process.ts";
import { expectRefusal, expectTakesNoFeed, expectTrueArticles, TEXTS } from "../support/programs.ts";

async function publicInbox(texts) {
  const [home, port, bin] = [scratch(), await freePort(), dirname(tool("public-inbox-init"))];
  const version = await output(["perl", "-e", 'printf "%d.%d", $^V->{version}->@*']);
  const libraries = ["share/perl5", `lib/${machine()}-linux-gnu/perl5/${version}`].map((path) =>
    join(bin, "..", path),
  );
  const env = {
    HOME: home,
    PERL5LIB: libraries.join(":"),
    PATH: `${bin}:${process.env.PATH}`,
    ORIGINAL_RECIPIENT: "list@example.net",
  };
  const inbox = join(home, "inbox");
  await output(
    [
      "public-inbox-init",
      "-V2",
      "-L",
      "basic",
      "--ng",
      "misc.test",
      "list",
      inbox,
      "http://example.net/list",
      env.ORIGINAL_RECIPIENT,
    ],
    { env },
  );
  appendFileSync(join(home, ".public-inbox/config"), "[publicinboxmda]\nspamcheck = none\n");
  for (const input of texts)
    await output(["public-inbox-mda", "--no-precheck"], { env, input: `To: list@example.net\n${input}` });
  launch(["public-inbox-nntpd", "-W0", "-l", `nntp://127.0.0.1:${port}`], { env });
  await listening(port);
  return { inbox, env, url: `nntp://127.0.0.1:${port}` };
}

describeWith(["public-inbox-init", "git"], "public-inbox", () => {
  test("is a source, also after a removal and with --repair, writes mboxes, and takes no feed", async () => {
    const spam = article(99);
    const server = await publicInbox(TEXTS.toSpliced(5, 0, spam));
    await output(["public-inbox-learn", "rm"], { env: server.env, input: `To: list@example.net\n${spam}` });
    for (const flags of [[], ["--repair"]]) await expectTrueArticles([server.url, "--groups", "*", ...flags]);
    await expectTakesNoFeed(server);
    await expectRefusal(server.inbox, /public-inbox/);

    const write = `use PublicInbox::Eml; use PublicInbox::LeiToMail; local $/ = "\\0";
      while (<STDIN>) { chomp; print \${PublicInbox::LeiToMail->can("eml2$ARGV[0]")->(PublicInbox::Eml->new($_), { kw => [] })} }`;
    for (const dialect of ["mboxcl2", "mboxrd"]) {
      const mbox = await output(["perl", "-e", write, dialect], { env: server.env, input: TEXTS.join("\0") });
      await expectTrueArticles([put(join(scratch(), "mbox"), mbox)]);
    }
  }, 120_000);
});
