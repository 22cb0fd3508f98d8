// Reads a command's arguments.

import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { EXIT, UserError, ValueError } from "../base/errors.ts";
import { printable } from "../base/octets.ts";
import { suggest } from "../base/suggest.ts";
import type { Doubt } from "../base/values.ts";
import { printJson, warn } from "../observe/output.ts";
import type { Command } from "./command-table.ts";

export class Arguments {
  readonly operands: string[] = [];
  private readonly values = new Map<string, string[]>();

  constructor(
    readonly command: Command,
    argv: string[],
  ) {
    const options = Object.fromEntries(
      Object.entries(command.flags).map(([name, { value, short }]) => [
        name,
        { type: value ? ("string" as const) : ("boolean" as const), ...(short && { short }) },
      ]),
    );
    for (const token of parseArgs({ args: argv, options, strict: false, tokens: true }).tokens) {
      if (token.kind === "positional") this.operands.push(token.value);
      else if (token.kind === "option") this.add(token.name, token.rawName, token.value, token.inlineValue);
    }
    const expected = command.operands?.split(" ") ?? [];
    const lacking = expected.filter((operand) => operand.startsWith("<"))[this.operands.length];
    if (lacking) throw this.misuse(`${lacking.replace("..", "")} is missing`);
    const extra = command.operands?.includes("..") ? undefined : this.operands[expected.length];
    if (extra !== undefined) throw this.misuse(`"${extra}" is one argument too many`);
  }

  has(name: string): boolean {
    return this.values.has(name);
  }

  text(name: string): string | undefined {
    return this.values.get(name)?.at(-1);
  }

  all(name: string): string[] {
    return this.values.get(name) ?? [];
  }

  parsed<T>(name: string, parse: (text: string, doubt: Doubt) => T): T | undefined {
    const text = this.text(name);
    return text === undefined ? undefined : this.read(`--${name}`, text, parse);
  }

  /** As an absolute path. */
  path(name: string): string | undefined {
    return this.parsed(name, (text) => resolve(text));
  }

  read<T>(what: string, text: string, parse: (text: string, doubt: Doubt) => T): T {
    try {
      return parse(text, (message) => warn(`${what}: ${message}`));
    } catch (error) {
      throw error instanceof ValueError ? this.misuse(`${what}: ${error.message}`) : error;
    }
  }

  /** Prints a command's result: the object with --json, and otherwise the lines. */
  print(json: object, ...lines: string[]): void {
    if (this.has("json")) printJson(json);
    else for (const line of lines) process.stdout.write(`${printable(line)}\n`);
  }

  misuse(message: string): UserError {
    return new UserError(EXIT.usage, `${message} (see newspump ${this.command.name} --help)`);
  }

  private add(name: string, written: string, value: string | undefined, inline: boolean | undefined): void {
    const { flags } = this.command;
    const flag = Object.hasOwn(flags, name) ? flags[name] : undefined;
    if (!flag) {
      const meant = name.length > 1 ? suggest(name, Object.keys(flags)) : undefined;
      throw this.misuse(`unknown option ${written}${meant ? `; did you mean --${meant}?` : ""}`);
    }
    if (flag.value && (!value || (!inline && value.startsWith("--")) || (value === "-" && !flag.stdout)))
      throw this.misuse(`${written} needs a value: ${flag.value}`);
    if (!flag.value && value !== undefined) throw this.misuse(`${written} takes no value`);
    this.values.set(name, [...this.all(name), value ?? ""]);
  }
}
