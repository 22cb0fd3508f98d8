// Which line each key of a TOML text stands on. The parser keeps no positions. The text is valid.

export type KeyPath = readonly (string | number)[];

const TOKEN = /"""(?:\\.|[^\\])*?"{3,5}|'''.*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*'|#[^\n]*|[\w-]+|[[\]{}=,\n]/gs;

export class KeyLines {
  private readonly lines = new Map<string, number>();

  constructor(text: string) {
    let line = 1;
    let table: KeyPath = [];
    let words: string[] = [];
    let header = 0;
    /** The key whose value is being read, and the arrays and inline tables that are open in it. */
    let key: KeyPath | undefined;
    const open: { path: KeyPath; index: number | undefined }[] = [];
    const counts = new Map<string, number>();

    for (const [token] of text.matchAll(TOKEN)) {
      const inner = open.at(-1);
      const element = inner?.index === undefined ? key : [...inner.path, inner.index];
      if (token === "\n" && !inner) key = undefined;
      else if (token === "=") {
        key = [...(inner?.path ?? table), ...words];
        this.note(key, line);
      } else if (token === "[" && !element) header++;
      else if (token === "]" && header > 0) {
        const count = counts.get(words.join("\0")) ?? 0;
        if (header === 2) counts.set(words.join("\0"), count + 1);
        table = header === 2 ? [...words, count] : words;
        this.note(table, line);
        header = 0;
      } else if ((token === "[" || token === "{") && element) {
        this.note(element, line);
        open.push({ path: element, index: token === "[" ? 0 : undefined });
      } else if (token === "]" || token === "}") open.pop();
      else if (token === "," && inner?.index !== undefined) inner.index++;

      if (/^[\w"'-]/.test(token)) words.push(token.replace(/^(["'])(.*)\1$/, "$2"));
      else words = [];
      line += token.split("\n").length - 1;
    }
  }

  has(path: KeyPath): boolean {
    return this.lines.has(path.join("\0"));
  }

  /** The line of the key, or else of the nearest table around it. */
  lineOf(path: KeyPath): number {
    for (let length = path.length; length > 0; length--) {
      const line = this.lines.get(path.slice(0, length).join("\0"));
      if (line !== undefined) return line;
    }
    return 1;
  }

  private note(path: KeyPath, line: number): void {
    for (let length = 1; length <= path.length; length++) {
      const name = path.slice(0, length).join("\0");
      if (!this.lines.has(name)) this.lines.set(name, line);
    }
  }
}
