/** The `weft` command. Scripts poll the status, so that is answered without loading the program. */
import { createRequire } from 'node:module';
import { peersCommand, statsCommand, statusCommand, type Command } from '../../core/index.ts';
import { ConfigReader, DEFAULT_CONFIG } from '../daemon/config-reader.ts';
import { callDaemon } from '../daemon/control-client.ts';
import { PROGRAM_FILE, commandPath } from '../layout.ts';
import { Exit, print, printJson, report } from './output.ts';
import type * as Program from './program.ts';

const QUICK_COMMANDS: readonly Command[] = [statusCommand, peersCommand, statsCommand];

/** Undefined for all but the plainest forms; the program's parser takes the others. */
function parseQuick(argv: readonly string[]): { command: Command; configPath: string } | undefined {
  const rest = [...argv];
  const flag = rest.indexOf('--config');
  const configPath = flag < 0 ? DEFAULT_CONFIG : rest.splice(flag, 2).at(1);
  const words = rest.filter((word) => word !== '--json');
  const command = QUICK_COMMANDS.find(({ name }) => words.length === 1 && words[0] === name);
  return command && configPath && !configPath.startsWith('-') ? { command, configPath } : undefined;
}

async function main(argv: readonly string[]): Promise<number> {
  const quick = parseQuick(argv);
  if (!quick) {
    const program = createRequire(commandPath())(`./${PROGRAM_FILE}`) as typeof Program;
    return program.main(argv);
  }
  const { command, configPath } = quick;
  const result = await callDaemon(new ConfigReader(configPath).controlSocket(), command);
  if (argv.includes('--json')) printJson(result);
  else print(process.stdout, command.show(result));
  return Exit.Done;
}

// As in `weft log | head`.
process.stdout.on('error', () => process.exit(Exit.Done));
void main(process.argv.slice(2))
  .catch(report)
  .then((status) => (process.exitCode = status));
