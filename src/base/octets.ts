// Paths, message-ids, headers and replies are bytes in no known encoding. They are held as latin1
// strings, one character a byte, which V8 searches and joins fast and which lose nothing.

/** A string that holds one byte in each character. */
export type Octets = string;

export const LF = 10;
export const CR = 13;
export const DOT = 46;
export const SLASH = 47;
export const COLON = 58;

const NOT_ASCII = /[^\x00-\x7f]/;

export function toOctets(text: string): Octets {
  return NOT_ASCII.test(text) ? Buffer.from(text).toString("latin1") : text;
}

/** For showing to people: bytes that are not UTF-8 become U+FFFD. */
export function toText(octets: Octets): string {
  return NOT_ASCII.test(octets) ? Buffer.from(octets, "latin1").toString() : octets;
}

/** What node:fs takes for a path. */
export function toPath(octets: Octets): string | Buffer {
  return NOT_ASCII.test(octets) ? Buffer.from(octets, "latin1") : octets;
}

/** Escapes whatever could break a line, drive a terminal or reorder the text around it. */
export function printable(text: string): string {
  return text.replace(/[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, (character) => {
    const code = character.charCodeAt(0);
    return code > 0xff ? `\\u${code.toString(16)}` : `\\x${code.toString(16).padStart(2, "0")}`;
  });
}

/** JSON escapes the C0 controls itself, and leaves the other characters that `printable` does not. */
export function printableJson(json: string): string {
  return json.replace(/[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, jsonEscape);
}

/** JSON that can be stored as bytes, since everything beyond ASCII is escaped. */
export function asciiJson(value: unknown): string {
  return JSON.stringify(value).replace(/[^ -~]/g, jsonEscape);
}

function jsonEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}
