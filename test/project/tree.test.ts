import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { tomlName } from "../../src/base/keys.ts";
import { COMMANDS } from "../../src/cli/command-table.ts";
import { loadConfig } from "../../src/config/load.ts";
import { PEER_KEYS, SECTIONS, SOURCE_KEYS } from "../../src/config/schema.ts";
import { NEWSPUMP, newspump } from "../support/cli.ts";
import { put, scratch } from "../support/files.ts";
import { output } from "../support/process.ts";

const read = (file) => readFileSync(file, "utf8");
const filesIn = (directory, ending) =>
  readdirSync(directory, { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => join(directory, name));
const PAGES = ["README.md", ...filesIn("docs", ".md")];

/** By source file, with type imports and dynamic ones. */
const IMPORTS = new Map(
  filesIn("src", ".ts").map((file) => [
    file,
    (read(file).match(/(?<=(from |import\()")\.[^"]+/g) ?? []).map((path) => join(dirname(file), path)),
  ]),
);

test("no files import each other in a circle", () => {
  const circular = [...IMPORTS.keys()].filter((file) => {
    const reached = new Set(IMPORTS.get(file));
    for (const other of reached) for (const target of IMPORTS.get(other)) reached.add(target);
    return reached.has(file);
  });
  expect(circular).toEqual([]);
});

test("the source files that the manual names exist", () => {
  const named = PAGES.flatMap((page) => read(page).match(/(?<=`)[\w/-]+\.ts(?=`)/g) ?? []);
  const files = [...IMPORTS.keys(), ...filesIn("test", ".ts")];
  expect(named.length).toBeGreaterThan(30);
  expect(named.filter((name) => !files.some((file) => `/${file}`.endsWith(`/${name}`)))).toEqual([]);
});

test("imports point one way, in the order of docs/architecture.md", () => {
  const layers = read("docs/architecture.md").match(/(?<=^\| `src\/)\w+(?=`)/gm);
  const rank = (file) => layers.indexOf(file.split("/")[1]);
  const upward = [...IMPORTS].flatMap(([file, targets]) =>
    targets.filter((target) => rank(target) < rank(file)).map((target) => `${file} -> ${target}`),
  );
  expect([upward, layers.toSorted()]).toEqual([[], readdirSync("src").sort()]);
});

test("the manual has every command, flag and key", () => {
  const flags = COMMANDS.flatMap(({ name, flags }) => [
    `## ${name}\n`,
    ...Object.keys(flags).map((flag) => `\`--${flag}`),
  ]);
  expect(flags.filter((text) => !read("docs/commands.md").includes(text))).toEqual([]);
  const keys = [PEER_KEYS, ...Object.values(SOURCE_KEYS), ...Object.values(SECTIONS)]
    .flatMap(Object.keys)
    .map(tomlName);
  expect(keys.filter((key) => !read("docs/configuration.md").includes(`\`${key}\``))).toEqual([]);
});

test("the manual's links lead somewhere, and the tests that it names exist", () => {
  const links = PAGES.flatMap((page) =>
    (read(page).match(/(?<=\]\()(?!http)[^)#]+/g) ?? []).map((path) => join(dirname(page), path)),
  );
  expect(links.filter((path) => !existsSync(path))).toEqual([]);
  const named = [...read("docs/protocol.md").matchAll(/(\w+\/[\w/]+): "([^"]+)"/g)];
  expect([
    named.length,
    named.filter(([, file, title]) => !read(`test/${file}.test.ts`).includes(title)),
  ]).toEqual([8, []]);
});

test("the example configuration loads, with or without its commented keys", () => {
  expect(loadConfig("feeds.example.toml").peers.map(({ name }) => name)).toEqual(["alpha", "beta"]);
  const directory = scratch();
  put(join(directory, "beta.password"), "secret\n");
  const everything = read("feeds.example.toml").replace(/^# (?=\w+ = |\[\[)/gm, "");
  expect(loadConfig(put(join(directory, "feeds.toml"), everything)).sources).toHaveLength(4);
});

test("the help and the manual page show each command's flags", async () => {
  const { stdout } = await newspump(["send", "--help"]);
  for (const flag of Object.keys(COMMANDS[0].flags)) {
    expect(stdout).toContain(`--${flag} `);
    expect(read("dist/newspump.1").replaceAll("\\-", "-")).toContain(`--${flag}\\fR`);
  }
  expect(stdout).not.toContain("[string]");
});

test.each([
  ["da", "daemon"],
  ["send --dry", "--dry-run"],
  ["queue pur", "purge"],
])("bash completes %j", async (typed, word) => {
  const script = `newspump() { ${NEWSPUMP.join(" ")} "$@"; }; source <(newspump completion)
    COMP_WORDS=(newspump ${typed}); COMP_CWORD=${typed.split(" ").length}; _newspump; echo "\${COMPREPLY[*]}"`;
  expect(await output(["bash", "-c", script])).toBe(`${word}\n`);
});
