// `newspump completion`: prints a script for bash or zsh.

import { EXIT, type ExitCode } from "../../base/errors.ts";
import { oneOf } from "../../config/values.ts";
import type { Arguments } from "../arguments.ts";
import { COMMANDS, type Command } from "../command-table.ts";

function wordsOf({ name, operands = "", flags }: Command): string {
  const actions = /^[<[](\w+(?:\|\w+)+)/.exec(operands)?.[1]?.split("|") ?? [];
  const options = ["help", ...Object.keys(flags)].map((flag) => `--${flag}`);
  return `    ${name}) actions="${actions.join(" ")}" flags="${options.join(" ")}" ;;`;
}

// Where this finds no word, the shell completes file names.
const BASH = `_newspump() {
  local word=\${COMP_WORDS[COMP_CWORD]} actions flags words
  case \${COMP_WORDS[1]} in
${COMMANDS.map(wordsOf).join("\n")}
  esac
  if ((COMP_CWORD == 1)); then words="${COMMANDS.map(({ name }) => name).join(" ")}"
  elif [[ $word == -* ]]; then words=$flags
  elif ((COMP_CWORD == 2)); then words=$actions
  fi
  COMPREPLY=($(compgen -W "$words" -- "$word"))
}
complete -o default -F _newspump newspump
`;

export async function main(args: Arguments): Promise<ExitCode> {
  const shell = args.read("the shell", args.operands[0] ?? "bash", oneOf(["bash", "zsh"]));
  process.stdout.write(shell === "zsh" ? `autoload -U bashcompinit && bashcompinit\n${BASH}` : BASH);
  return EXIT.ok;
}
