// Archives as tools and old links really leave them: padded, indexed, sparse, or full of other things.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { newspump, send } from "../../support/cli.ts";
import { arrived, article, put, range, rnews, scratch, spoolOf } from "../../support/files.ts";
import { describeWith } from "../../support/needs.ts";
import { startPeer } from "../../support/peer.ts";
import { output } from "../../support/process.ts";

const texts = range(300).map((number) => article(number));

/** Resolves to a finished file with what the script prints. */
async function written(script, cwd) {
  return put(
    join(scratch(), "archive"),
    await output(["bash", "-eo", "pipefail", "-c", script], { cwd, encoding: "latin1" }),
  );
}

test.each([
  ["a line end", "\r\n"],
  ["^Z", "\x1a".repeat(100)],
  ["NULs", "\0".repeat(5000)],
])("a batch that is padded with %s is whole, compressed or not", async (_, padding) => {
  const directory = scratch();
  put(join(directory, "packed"), gzipSync(rnews(texts.slice(0, 150))).toString("latin1") + padding);
  put(join(directory, "plain"), rnews(texts.slice(150)) + padding);
  const peer = await startPeer();
  expect([(await send(peer, directory)).code, peer.articles]).toEqual([0, arrived(texts)]);
});

test("what is no padding is reported, after all that came before it", async () => {
  const peer = await startPeer();
  const { code, stderr } = await send(
    peer,
    put(join(scratch(), "a"), `${gzipSync(rnews(texts)).toString("latin1")}junk`),
  );
  expect([code, peer.articles.size, stderr]).toEqual([
    65,
    300,
    expect.stringContaining("gzip data is damaged"),
  ]);
});

describeWith(["bsdtar", "pixz", "zstd", "zip", "xz", "bzip2"], "archives of real tools", () => {
  test("are read whole", async () => {
    const scripts = [
      ...["", "-z", "-j", "-J", "-Z", "--zstd", "--format zip", "--format pax", "--format gnutar"].map(
        (flag) => `bsdtar ${flag} -cf - DIR`,
      ),
      ...["cat", "gzip", "bzip2", "xz", "zstd"].map(
        (packer) => `tar -c DIR | ${packer}; printf '\\r\\n\\32\\32'`,
      ),
      "tar -c DIR | pixz",
      "zip -qr -s 10m one.zip DIR; cat one.zip",
    ];
    const [directory, all] = [scratch(), []];
    for (const [place, script] of scripts.entries()) {
      const own = `${place}/${"long-name/".repeat(12)}`;
      for (const number of range(5, 10 * place))
        put(join(directory, own, String(number)), all[all.push(article(number)) - 1]);
      put(
        join(directory, "all", String(place)),
        readFileSync(await written(script.replace("DIR", place), directory)),
      );
    }
    const peer = await startPeer();
    const { code, stderr } = await send(peer, "--quiet", join(directory, "all"));
    expect([code, stderr, peer.articles]).toEqual([0, "", arrived(all)]);
  });

  test.each(["tar -S", "tar -S --format=pax", "bsdtar"])("a sparse member of %s is named", async (tar) => {
    const { spool, expected } = spoolOf(2);
    const holes = range(9)
      .map((number) => `echo x | dd of=holes bs=64K seek=${2 * number} status=none`)
      .join("; ");
    const peer = await startPeer();
    const { code, stderr } = await send(peer, await written(`${holes}; ${tar} -cf - 1 holes 2`, spool));
    expect([code, peer.articles, stderr]).toEqual([
      65,
      expected,
      expect.stringMatching(/: holes is invalid: .*sparse/),
    ]);
  });

  test("a link to what is not read is named", async () => {
    const { spool } = spoolOf(1);
    const { code, stderr } = await send(
      await startPeer(),
      await written("ln 1 .hidden; tar -c .hidden 1", spool),
    );
    expect([code, stderr]).toEqual([65, expect.stringContaining("link to .hidden")]);
  });

  test.each(["zstd", "xz"])(
    "articles behind a thousand %s members that are no news are sent",
    async (packer) => {
      const { spool, expected } = spoolOf(3);
      const script = `head -c 4M /dev/zero | ${packer} >junk; ${packer} -q --${packer === "xz" ? "keep" : "rm"} 3
      tar -c --hard-dereference $(yes junk | head -1000 || true) 1 2 3.*`;
      const peer = await startPeer();
      const { code, json } = await send(peer, await written(script, spool));
      expect([code, json.invalid, peer.articles]).toEqual([65, 1000, expected]);
    },
    120_000,
  );

  test("the limit on expansion holds for the whole input, and for the disk", async () => {
    const script = `head -c 100M /dev/zero >zeros; zip -q0 big zeros; zstd -q big.zip -o bomb; tar -c --hard-dereference $(yes bomb | head -8 || true)`;
    const [peer, file] = [await startPeer(), await written(script, scratch())];
    const { code, stderr } = await newspump(["send", "--to", peer.url, file], {
      under: ["prlimit", `--fsize=${257 * 2 ** 20}`],
    });
    expect([code, stderr.match(/is invalid/g).length, stderr]).toEqual([
      65,
      3,
      expect.stringContaining("expands to more than"),
    ]);
  });

  test("a long zstd window is named as that", async () => {
    const file = await written(
      "zstd --long=31 <batch",
      join(put(join(scratch(), "batch"), rnews(texts)), ".."),
    );
    expect((await send(await startPeer(), file)).stderr).toContain("window is over 128 MiB");
  });
});
