import { join } from "node:path";
import { expect, test } from "vitest";
import { loadConfig } from "../../../src/config/load.ts";
import { newspump } from "../../support/cli.ts";
import { put, scratch } from "../../support/files.ts";

const file = (text) => put(join(scratch(), "feeds.toml"), text);

test("every error is reported with its file, line and key", async () => {
  const config = file(`[queue]
pth = "state"
[[sources]]
type = "spol"
[defaults]
max_age = "ten days"
[peers.alpha]
url = "nntp://news.example.net"
max_conections = 2
groups = "comp.[a"
password_env = "NEWSPUMP_NOT_SET"
[peers.beta]
compress = "yes"
[peers.news.example.net]
url = "news.example.net"
`);
  const { code, stderr } = await newspump(["check", "-c", config]);
  const expected = [
    /^2: queue.pth: unknown key; did you mean "path"/,
    /^4: sources\[1\].type: .*one of spool, batch, server/,
    /^6: defaults.max_age: .*not a duration/,
    /^9: peers.alpha.max_conections: .*did you mean "max_connections"/,
    /^10: peers.alpha.groups: .*without a \]/,
    /^11: peers.alpha.password_env: .*is not set/,
    /^12: peers.beta.url: it is required/,
    /^13: peers.beta.compress: .*true or false/,
    /^14: peers.news: .*\[peers."news.example.net"\]/,
  ];
  expect(code).toBe(78);
  expect(stderr.replaceAll(`newspump: ${config}:`, "").trimEnd().split("\n")).toEqual(
    expected.map((line) => expect.stringMatching(line)),
  );
});

test.each([
  "password = hunter2",
  'password = "hunter2\\nQUIT"',
  "password = 2020202",
  'url = "nntp://u:hunter2@h"',
])("the error about %s does not show it", async (line) => {
  const { code, stderr } = await newspump(["check", file(`[peers.alpha]\n${line}\n`)]);
  expect([code, stderr]).toEqual([78, expect.stringContaining("feeds.toml:2: ")]);
  expect(stderr).not.toMatch(/hunter2|2020202/);
});

test.each([
  ["queue", "credentials_file", "the file does not hold a NATS user's JWT and seed"],
  ...["queue", "peers.alpha"].flatMap((table) => [
    [table, "tls_ca", "the file holds no certificate"],
    [table, "tls_cert", "the certificate and its key cannot be used"],
    [table, "tls_key", "a key needs its certificate"],
  ]),
])("a wrong file for %s.%s is found before any connection", (table, key, cause) => {
  const urls = { queue: "nats://127.0.0.1", "peers.alpha": "nntp://127.0.0.1" };
  const config = file(`[${table}]\nurl = "${urls[table]}"\n${key} = "odd"\n`);
  put(join(config, "../odd"), "hunter2\n");
  expect(() => loadConfig(config)).toThrow(`:3: ${table}.${key}: ${cause}`);
});

const CLEAN =
  '[defaults]\nmax_age = "10d"\nmax_size = "1MB"\n\n[peers.alpha]\nurl = "nntp://news.example.net"\nmax_age = "90s"\n';

test("a peer's keys win over the defaults, and paths start at the file", () => {
  const config = file(CLEAN);
  expect(loadConfig(config)).toMatchObject({
    queue: { path: join(config, "../state") },
    peers: [{ name: "alpha", maxAge: 90_000, rules: { maxSize: 1e6 } }],
  });
});

test.each([
  ["a BOM and CRLF", `\xef\xbb\xbf${CLEAN.replaceAll("\n", "\r\n")}`],
  ["UTF-16", Buffer.from(`\ufeff${CLEAN}`, "utf16le")],
  ["tabs and no last newline", CLEAN.replaceAll(" ", "\t").trimEnd()],
  ["bare CRs", CLEAN.replaceAll("\n", "\r")],
  ["a Latin-1 comment", `# caf\xe9\n${CLEAN}`],
])("a file with %s loads as a clean one does", (_, saved) => {
  expect(loadConfig(file(saved)).peers).toEqual(loadConfig(file(CLEAN)).peers);
});

test("a value that is not UTF-8 is named by its line", () => {
  expect(() => loadConfig(file(`${CLEAN}password = "caf\xe9"\n`))).toThrow(/:8: this line is not UTF-8/);
});
