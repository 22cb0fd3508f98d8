// Makes message-ids that innd takes. Each depends on nothing but the article, so that every run agrees.

import { md5 } from "../base/digest.ts";
import type { Octets } from "../base/octets.ts";
import { MIB } from "../base/units.ts";
import { ATEXT, isStrictId } from "./flaws.ts";

/** RFC 2606 keeps this top-level domain from ever being anyone's. */
export const NO_DOMAIN = "unknown.invalid";

const NOT_IN_DOT_ATOM = new RegExp(`[^.${ATEXT}]|^\\.|\\.(?=\\.|$)`, "g");

/** For the value of a Message-ID header. Empty if there is nothing in it to tell one article from another. */
export function repairedId(value: Octets): Octets {
  if (isStrictId(value)) return value;
  // Deja News cut long articles into parts, and put #1/2 and #2/2 after their one id.
  const [, text = "", part = "1", parts] = /^(.*?)(?:#(\d+)\/(\d+))?$/s.exec(value) ?? [];
  const bare = /<([^<>]*)>/.exec(text)?.[1] ?? text.replace(/^<|>$/g, "");
  if (!/[a-z\d]/i.test(bare)) return "";
  const at = bare.lastIndexOf("@");
  const hasDomain = at > 0 && at < bare.length - 1;
  const [left, right] = hasDomain ? [bare.slice(0, at), bare.slice(at + 1)] : [bare, NO_DOMAIN];
  const counter = Number(part) > 1 ? `#${part}/${parts}` : "";
  const id = `<${escaped(left)}${counter}@${isStrictId(`<x@${right}>`) ? right : escaped(right)}>`;
  return isStrictId(id) ? id : idFromContent(value);
}

/** Servers differ from the articles that they hold in an id's case, and in what they have mended in it. */
export function isSameId(one: Octets, other: Octets): boolean {
  return one === other || repairedId(one).toLowerCase() === repairedId(other).toLowerCase();
}

/** "eagle.642" is <642@eagle.UUCP>, as in the two forms that RFC 850 gives of one article. */
export function idFromArticleId(value: Octets): Octets {
  const [, site, number] = /^([^<@\s]+)\.(\d+)$/.exec(value) ?? [];
  return repairedId(site === undefined ? value : `<${number}@${site}.UUCP>`);
}

/** Only the first MiB counts, since no more of a large article is at hand. */
export function idFromContent(text: Octets): Octets {
  return `<${md5(text.slice(0, MIB).replaceAll("\r\n", "\n")).toString("hex")}@${NO_DOMAIN}>`;
}

function escaped(text: Octets): Octets {
  return text.replace(
    NOT_IN_DOT_ATOM,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`,
  );
}
