// A header section as a list of fields, each as it was written but for its last line end. headers.ts is
// quicker where only a few values are wanted.

import type { Octets } from "../base/octets.ts";

export function splitFields(headers: Octets): Octets[] {
  const fields = headers.split(/\r?\n(?![ \t])/);
  if (fields.at(-1) === "") fields.pop();
  return fields;
}

/** Undefined for a line that is no field. */
export function nameOf(field: Octets): Octets | undefined {
  return /^[!-9;-~]+(?=[ \t]*:)/.exec(field)?.[0];
}

export function isNamed(field: Octets, name: string): boolean {
  return (
    field.charAt(name.length) === ":" && field.slice(0, name.length).toLowerCase() === name.toLowerCase()
  );
}

/** All that follows the colon and its space. */
export function writtenValue(field: Octets): Octets {
  return field.slice(field.indexOf(":") + 1).replace(/^[ \t]/, "");
}

/** Of the first field with that name that is not blank: unfolded and trimmed. */
export function valueIn(fields: readonly Octets[], name: string): Octets | undefined {
  for (const field of fields) {
    const value = isNamed(field, name) && writtenValue(field).replace(/\r?\n/g, "").trim();
    if (value) return value;
  }
  return undefined;
}
