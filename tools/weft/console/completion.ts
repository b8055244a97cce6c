import { optional, types } from '../../../core/index.ts';
import { defineLocalCommand } from '../cli/local-command.ts';
import { ConfigFile } from '../daemon/config-file.ts';
import { completionsFor } from './candidates.ts';
import { MAX_LINE_LENGTH } from './words.ts';

export const COMPLETION_SCRIPT = `# Completion of weft for bash and zsh.
_weft() {
	local line="\${COMP_LINE:0:$COMP_POINT}" offer word
	word=\${line##* }
	COMPREPLY=()
	while IFS= read -r offer; do
		# Bash replaces only what follows the last colon.
		[[ -n $BASH_VERSION && $word == *:* ]] && offer=\${offer#"\${word%:*}:"}
		COMPREPLY+=("$offer")
	done < <(weft completion --line="$line" 2>/dev/null)
}
[[ -z $ZSH_VERSION ]] || { autoload -U +X bashcompinit && bashcompinit; }
complete -o default -F _weft weft`;

export const completionCommand = defineLocalCommand({
  name: 'completion',
  summary: 'Print the completion script for bash and zsh',
  args: {
    line: optional(types.text(MAX_LINE_LENGTH), 'Print the ways to go on with this line instead.'),
  },
  needsFullShell: true,
  isVerbatim: true,
  async run({ line }, { commands, config }): Promise<string[]> {
    if (line === null) return COMPLETION_SCRIPT.split('\n');
    const words = line.trimStart().split(/\s+/).slice(1);
    const flag = words.indexOf('--config');
    if (flag < 0) return completionsFor(words, commands, config);
    const [, path] = words.splice(flag, 2);
    // With no completions, the user's shell completes a file name.
    return flag < words.length ? completionsFor(words, commands, new ConfigFile(path)) : [];
  },
  show: (lines: string[]) => lines.join('\n'),
});
