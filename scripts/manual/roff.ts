// What both manual pages are made with.

export const CONFIG_FILES = "feeds.toml, /etc/newspump/feeds.toml, /etc/news/feeds.toml";
export const REST_OF_MANUAL =
  "The rest of the manual is in /usr/share/doc/newspump/docs, or in the npm package's docs directory.";

/** One line of text, so that roff prints it as it is. */
export function roff(text: string): string {
  return text
    .replaceAll("\\", "\\e")
    .replaceAll("-", "\\-")
    .replace(/^[.']/, "\\&$&")
    .replace(/[^\0-\x7f]/gu, (wide) => {
      const code = (wide.codePointAt(0) as number).toString(16).toUpperCase();
      return `\\[u${code.padStart(4, "0")}]`;
    });
}

export const bold = (text: string): string => `\\fB${roff(text)}\\fR`;

/** Both are roff already. */
export const item = (tag: string, body: string): string => `.TP\n${tag}\n${body}`;

export const items = (entries: Record<string, string>): string[] =>
  Object.entries(entries).map(([tag, text]) => item(bold(tag), roff(text)));
