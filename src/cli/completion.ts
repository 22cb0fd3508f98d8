import { EXIT, type ExitCode } from "../base/errors.ts";
import { oneOf } from "../config/values.ts";
import type { Arguments } from "./arguments.ts";

// Only commands and flags are completed here. For anything else the shell completes file names.
const BASH = `_newspump() {
  local word=\${COMP_WORDS[COMP_CWORD]}
  COMPREPLY=()
  if ((COMP_CWORD == 1)) || [[ $word == -* || \${COMP_WORDS[COMP_CWORD - 1]} == queue ]]; then
    COMPREPLY=($(compgen -W "$(newspump --get-yargs-completions "\${COMP_WORDS[@]:0:COMP_CWORD+1}")" -- "$word"))
  fi
}
complete -o default -F _newspump newspump
`;

export async function main(args: Arguments): Promise<ExitCode> {
  const shell = args.read("the shell", args.operands[0] ?? "bash", oneOf(["bash", "zsh"]));
  process.stdout.write(shell === "zsh" ? `autoload -U bashcompinit && bashcompinit\n${BASH}` : BASH);
  return EXIT.ok;
}
