/**
 * A shell that stays root when the daemon does not: `uci commit` leaves the config readable by root
 * alone. It takes five fixed words and no data, so the daemon cannot choose what root writes.
 */
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { MAX_UCI_BYTES, UsageError } from '../../core/index.ts';
import { removeFile, writeFile } from '../../targets/linux/files.ts';
import { SYSTEM_PATH } from '../../targets/linux/search-path.ts';
import { filesOf, type ConfigKeeper } from './config-keeper.ts';

type Request = 'read' | 'adopt' | 'save' | 'drop' | 'roll_back';

const SCRIPT = `
config=$1 rollback=$2 rejected=$3 running=$4 end=$5
trap '' HUP INT TERM
umask 077
serve() {
  case $1 in
  read) head -c ${MAX_UCI_BYTES + 1} "$config" >"$running.new" && cat "$running.new" ;;
  adopt) mv -f "$running.new" "$running" ;;
  save) cat "$running" >"$rollback.new" && sync && mv -f "$rollback.new" "$rollback" && sync ;;
  drop) rm -f "$rollback" && sync ;;
  roll_back) ln -f "$config" "$rejected"; mv -f "$rollback" "$config" && sync ;;
  *) false ;;
  esac
}
while read -r request; do
  serve "$request" 2>&1
  printf '%s %03d' "$end" $?
done
rm -f "$running" "$running.new"
`;
const STATUS_LENGTH = ' 000'.length;

/** It keeps its copy of the running config beside the control socket, which is in RAM. */
export function rootKeeper(path: string, socket: string, atStart: Uint8Array): ConfigKeeper {
  const { config, rollback, rejected } = filesOf(path);
  const running = `${socket}.config`;
  removeFile(running);
  writeFile(running, atStart);
  const ask = startShell([config, rollback, rejected, running]);
  const order = async (request: Request): Promise<void> => void (await ask(request));
  return {
    read: () => ask('read'),
    adopt: () => order('adopt'),
    saveRollback: () => order('save'),
    dropRollback: () => order('drop'),
    rollBack: () => order('roll_back'),
  };
}

/** One request at a time. The shell ends when the daemon does, however that happens. */
function startShell(paths: readonly string[]): (request: Request) => Promise<Uint8Array> {
  const end = randomBytes(16).toString('hex');
  const shell = spawn('/bin/sh', ['-c', SCRIPT, 'weft-keeper', ...paths, end], {
    stdio: ['pipe', 'pipe', 'ignore'],
    env: { PATH: SYSTEM_PATH },
  });
  shell.unref();
  shell.on('error', () => {}).stdin.on('error', () => {});
  (shell.stdout as unknown as { unref(): void }).unref();
  const chunks = shell.stdout[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;

  return async (request) => {
    shell.stdin.write(`${request}\n`);
    let reply = Buffer.alloc(0);
    while (!reply.subarray(0, -STATUS_LENGTH).subarray(-end.length).equals(Buffer.from(end))) {
      const { value } = await chunks.next();
      if (!value) throw new Error('the helper that reads the config has died; restart the daemon');
      reply = Buffer.concat([reply, value]);
    }
    const output = reply.subarray(0, -end.length - STATUS_LENGTH);
    if (Number(reply.subarray(-STATUS_LENGTH).toString()) === 0) return new Uint8Array(output);
    throw new (request === 'read' ? UsageError : Error)(output.toString().trim());
  };
}
