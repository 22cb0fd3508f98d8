// The copyright file, in Debian's machine-readable format, from the licences that come with each part.

import { join } from "node:path";
import type { Module } from "./modules.ts";
import type { PackagedNode } from "./node.ts";
import { HOME } from "./program.ts";
import { BuildError, read } from "./tools.ts";

const HEADER = `Format: https://www.debian.org/doc/packaging-manuals/copyright-format/1.0/
Upstream-Name: newspump
Comment: The paths are those of the installed files.
`;
/** At any depth, since an addon has libraries compiled into it. */
const LICENCE_FILE = /(^|\/)(licen[cs]e|copying|copyright|notice)([.-][\w-]+)?(\.md|\.txt)?$/i;
/** These are for sources that come with lmdb but are not in its addon. */
const NOT_COMPILED = /^dependencies\/(lz4\/LICENSE|lmdb-data-v1\/)/;
const APACHE_TERMS =
  /\s*Apache License\s+Version 2\.0, January 2004[\s\S]*END OF TERMS AND CONDITIONS[\s\S]*/;
/** Debian's policy is to refer to its one copy. */
const APACHE = "The Apache License, Version 2.0, is in /usr/share/common-licenses/Apache-2.0.";
const HOLDER = /^\s*(Copyright (\(c\)|©|\d{4}).*)$/gim;

/** As the further lines of a field. */
const folded = (text: string): string =>
  text
    .trim()
    .split(/\r?\n/)
    .map((line) => ` ${line.trimEnd() || "."}`)
    .join("\n");

const holdersIn = (text: string): string[] => [
  ...new Set(Array.from(text.matchAll(HOLDER), ([, line = ""]) => line.trim())),
];

function stanza(files: string, about: string, holders: string[], name: string, text: string): string {
  const copyright = folded(holders.join("\n"));
  return `Files: ${files}\nComment: ${about}\nCopyright:\n${copyright}\nLicense: ${name}\n${folded(text)}\n`;
}

function authorOf({ name, author }: Module): string {
  return (typeof author === "string" ? author : author?.name) ?? `The authors of ${name}`;
}

/** For a package that names its licence but has no text: the usual one, and the notice atop its code. */
function impliedLicence(module: Module): string {
  if (module.license !== "MIT") throw new BuildError(`${module.name} comes without its licence`);
  const code = module.main?.endsWith(".js") ? read(join(module.path, module.main)) : "";
  const notice = /^\/\*!([\s\S]*?)\*\//.exec(code)?.[1]?.replace(/^ \* ?/gm, "") ?? "";
  return `${notice}\n${read("LICENSE").replace(/^[\s\S]*?(?=Permission)/, "")}`;
}

function licenceOf(module: Module, modules: Module[]): string {
  // An addon's binary has a package to itself, and its licences are in the package that it is built from.
  const sourceName = /^@[^/]+\/(.+)-linux-\w+$/.exec(module.name)?.[1];
  const source = modules.find(({ name }) => name === sourceName);
  if (source) return licenceOf(source, modules);

  const files = module.files.filter((file) => LICENCE_FILE.test(file) && !NOT_COMPILED.test(file));
  if (files.length === 0) return impliedLicence(module);
  const texts = files.map((file) => {
    const text = read(join(module.path, file)).replace(APACHE_TERMS, (terms) =>
      ["", ...holdersIn(terms), APACHE].join("\n"),
    );
    return files.length > 1 ? `From ${file}:\n\n${text.trim()}` : text;
  });
  return texts.join("\n\n");
}

function moduleStanza(module: Module, modules: Module[]): string {
  const { name, version, path, license } = module;
  if (!license) throw new BuildError(`${name} names no licence`);
  const text = licenceOf(module, modules);
  const holders = holdersIn(text);
  return stanza(
    `${HOME}/${path}/*`,
    `${name} ${version}`,
    holders.length > 0 ? holders : [authorOf(module)],
    license.replace(/[()]/g, "").replace(/ (AND|OR) /g, (word) => word.toLowerCase()),
    text,
  );
}

export function copyright(node: PackagedNode, modules: Module[]): string {
  const own = read("LICENSE");
  const nodeHolders = ["Node.js contributors, and the authors of its libraries as named below"];
  return [
    HEADER,
    stanza("*", "newspump", holdersIn(own), "MIT", own),
    ...modules.map((module) => moduleStanza(module, modules)),
    stanza(`${HOME}/node`, `Node.js ${node.version}`, nodeHolders, "Node.js", node.licence),
  ].join("\n");
}
