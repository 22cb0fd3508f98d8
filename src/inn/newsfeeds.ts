// Reads INN's newsfeeds file. The channel's first stage calls this: use no built-in that Node 6 lacks.

/** An entry `site/exclusions:patterns:flags:parameter`. */
export interface NewsfeedsEntry {
  site: string;
  flags: string[];
  parameter: string;
  /** FILE:LINE. */
  place: string;
}

/** As innd reads it: a # starts a comment only at the start of a line, and $NAME is a variable. */
export function parseNewsfeeds(file: string, text: string): NewsfeedsEntry[] {
  const variables = new Map<string, string>();
  const entries: NewsfeedsEntry[] = [];
  let line = 1;
  for (const written of text.match(/(?:\\\r?\n|[^\n])*\n?/g) ?? []) {
    const place = `${file}:${line}`;
    line += written.split("\n").length - 1;
    const joined = written.replace(/\\\r?\n\s*/g, "").trim();
    const [, name, value = ""] = /^\$([a-z\d]*)=(.+)/i.exec(joined) ?? [];
    if (name !== undefined) variables.set(name, value.replace(/\s/g, ""));
    if (name !== undefined || joined === "" || joined.startsWith("#")) continue;
    const [site = "", , flags = "", ...parameter] = joined
      .replace(/\$([a-z\d]+)/gi, (whole, variable: string) => variables.get(variable) ?? whole)
      .split(":");
    entries.push({
      site: site.replace(/\/.*/, ""),
      flags: flags.split(","),
      parameter: parameter.join(":"),
      place,
    });
  }
  return entries;
}
