/** The entry of `weft`. Scripts poll the status, so a quick path answers without the program. */
import { createRequire } from 'node:module';
import { peersCommand, statsCommand, statusCommand, type Command } from '../../core/index.ts';
import { callDaemon } from './daemon/control-client.ts';
import { PROGRAM_FILE, commandPath } from './bundle/layout.ts';
import { Exit, exitOnOutputError, print, printJson, report } from './cli/output.ts';
import { parsePlainCall } from './cli/plain-call.ts';
import { quickControlSocket } from './cli/quick-socket.ts';
import type { Program } from './program.ts';

const QUICK_COMMANDS: readonly Command[] = [statusCommand, peersCommand, statsCommand];

async function main(argv: readonly string[]): Promise<number> {
  const call = parsePlainCall(argv);
  const command = QUICK_COMMANDS.find(({ name }) => name === call?.command);
  const socket = call && command && quickControlSocket(call.configPath);
  if (!socket) {
    const program = createRequire(commandPath())(`./${PROGRAM_FILE}`) as { main: Program };
    return program.main(argv, call);
  }
  const result = await callDaemon(socket, command);
  if (call.json) printJson(result);
  else print(process.stdout, command.show(result));
  return Exit.Done;
}

process.stdout.on('error', exitOnOutputError);
void main(process.argv.slice(2))
  .catch(report)
  .then((status) => (process.exitCode = status));
