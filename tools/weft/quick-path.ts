/** Starts `weft`. Scripts poll the status, so a quick path answers without loading the program. */
import { peersCommand, statsCommand, statusCommand, type Command } from '../../core/index.ts';
import { callDaemon } from './daemon/control-client.ts';
import { Exit, exitOnOutputError, print, printJson, report } from './cli/output.ts';
import { parsePlainCall } from './cli/plain-call.ts';
import { quickControlSocket } from './cli/quick-socket.ts';
import type { Program } from './program.ts';

const QUICK_COMMANDS: readonly Command[] = [statusCommand, peersCommand, statsCommand];

type ProgramLoader = () => Program | Promise<Program>;

export function startWeft(loadProgram: ProgramLoader): void {
  process.stdout.on('error', exitOnOutputError);
  void run(process.argv.slice(2), loadProgram)
    .catch(report)
    .then((status) => (process.exitCode = status));
}

async function run(argv: readonly string[], loadProgram: ProgramLoader): Promise<number> {
  const call = parsePlainCall(argv);
  const command = QUICK_COMMANDS.find(({ name }) => name === call?.command);
  const socket = call && command && quickControlSocket(call.configPath);
  if (!socket) return (await loadProgram())(argv, call);
  const result = await callDaemon(socket, command);
  if (call.json) printJson(result);
  else print(process.stdout, command.show(result));
  return Exit.Done;
}
