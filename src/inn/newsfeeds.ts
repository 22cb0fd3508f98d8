// Reads INN's newsfeeds file.

/** An entry `site/exclusions:patterns/distributions:flags:parameter`. */
export interface NewsfeedsEntry {
  site: string;
  exclusions: string[];
  patterns: string[];
  distributions: string[];
  flags: string[];
  parameter: string;
  /** FILE:LINE. */
  place: string;
}

/**
 * As innd reads it: a # starts a comment only at the start of a line, and a space is part of the item that it is in.
 * $NAME is a variable, and a ! or @ before it goes before each of its items.
 */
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
    const [names = "", subscriptions = "", flags = "", ...parameter] = joined
      .replace(/([!@]?)\$([a-z\d]+)/gi, (whole, sign: string, variable: string) =>
        variables.has(variable) ? sign + variables.get(variable)?.replaceAll(",", `,${sign}`) : whole,
      )
      .split(":");
    const [site, exclusions] = halves(names);
    const [patterns, distributions] = halves(subscriptions);
    entries.push({
      site,
      exclusions: items(exclusions),
      patterns: items(patterns),
      distributions: items(distributions),
      flags: flags.split(","),
      parameter: parameter.join(":"),
      place,
    });
  }
  return entries;
}

/** What comes before the first slash, and after it. */
function halves(field: string): [string, string] {
  const slash = field.indexOf("/");
  return slash < 0 ? [field, ""] : [field.slice(0, slash), field.slice(slash + 1)];
}

function items(list: string): string[] {
  return list.split(",").filter(Boolean);
}
