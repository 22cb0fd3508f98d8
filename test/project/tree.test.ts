import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { tomlName } from "../../src/base/keys.ts";
import { COMMAND_GROUPS, COMMANDS } from "../../src/cli/command-table.ts";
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
    for (const other of reached)
      for (const target of IMPORTS.get(other) ?? IMPORTS.get(`${other}.ts`)) reached.add(target);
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

test("the pages that the source names exist", () => {
  const named = [...IMPORTS.keys()].flatMap((file) => read(file).match(/[a-z-]+\.md\b/g) ?? []);
  expect([named.length > 5, named.filter((name) => !existsSync(join("docs", name)))]).toEqual([true, []]);
});

test("imports point one way, in the order of docs/architecture.md", () => {
  const layers = read("docs/architecture.md").match(/(?<=^\| `src\/)\w+(?=`)/gm);
  const rank = (file) => layers.indexOf(file.split("/")[1]);
  const upward = [...IMPORTS].flatMap(([file, targets]) =>
    targets.filter((target) => rank(target) < rank(file)).map((target) => `${file} -> ${target}`),
  );
  expect([upward, layers.toSorted()]).toEqual([[], readdirSync("src").sort()]);
});

test("the manual has every command and key, and no flag that does not exist", () => {
  const headings = read("docs/commands.md")
    .match(/(?<=^## ).*/gm)
    .flatMap((heading) => heading.split(", "));
  const names = COMMANDS.map(({ name }) => name);
  expect(names.filter((name) => !headings.includes(name))).toEqual([]);
  expect(Object.values(COMMAND_GROUPS).flat().sort()).toEqual(names.sort());
  const flags = COMMANDS.flatMap(({ flags }) => Object.keys(flags)).concat("help");
  const named = ["commands", "formats", "troubleshooting"].flatMap((page) =>
    read(`docs/${page}.md`).match(/(?<=`--)[\w-]+/g),
  );
  expect(named.filter((flag) => !flags.includes(flag))).toEqual([]);
  const keys = [PEER_KEYS, ...Object.values(SOURCE_KEYS), ...Object.values(SECTIONS)]
    .flatMap(Object.keys)
    .map(tomlName);
  expect(keys.filter((key) => !read("docs/configuration.md").includes(`\`${key}\``))).toEqual([]);
});

test("the manual's links lead to a page, and to a heading there", () => {
  const anchorsOf = (page) =>
    (read(page).match(/(?<=^#+ ).*/gm) ?? []).map((heading) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = PAGES.flatMap((page) =>
    (read(page).match(/(?<=\]\()(?!http)[^)]+/g) ?? []).filter((link) => {
      const [path, anchor] = link.split("#");
      const target = path ? join(dirname(page), path) : page;
      return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));
    }),
  );
  expect(broken).toEqual([]);
});

test("troubleshooting has the words of every warning and error, and no others", () => {
  const source = [...IMPORTS.keys()].map(read).join("");
  const phrases = read("docs/troubleshooting.md")
    .match(/(?<=^\| )`.*?(?= +\|)/gm)
    .flatMap((cell) => cell.slice(1, -1).split("`, `"));
  expect(phrases.filter((phrase) => !source.includes(phrase))).toEqual([]);
  const calls =
    /(?:\b(?:warn|error|warnOnce)\(|new UserError\(\s*EXIT\.\w+,|new LinkError\(\s*"\w+",|\.fail\(\s*"\w+",)\s*(`[^`]*`|"[^"]*")/g;
  const messages = [...source.matchAll(calls)]
    .map(([, text]) => text)
    .filter((text) => /[a-z]+ [a-z]+ /.test(text.replace(/\$\{.*?\}/g, "")));
  const specific = phrases
    .filter((phrase) => !/^\w+$/.test(phrase) || phrase === "missing")
    .concat("gap in", "--help");
  expect([
    messages.length > 80,
    messages.filter((text) => !specific.some((phrase) => text.includes(phrase))),
  ]).toEqual([true, []]);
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
  expect(stdout).toMatch(/^Choosing articles:\n +--groups /m);
  expect(stdout.split("\n").filter(({ length }) => length > 80)).toEqual([]);
  expect((await newspump(["--help"])).stdout).toMatch(/\n\nEvery day:\n +status /);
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
