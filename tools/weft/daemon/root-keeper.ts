/**
 * A shell that stays root when the daemon does not: `uci commit` leaves the config readable by root
 * alone. It takes five fixed words and no data, so the daemon cannot choose what root writes.
 */
import { spawn, type ChildProcessByStdio } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { closeSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { MAX_UCI_BYTES, NO_BYTES, UsageError } from '../../../core/index.ts';
import { SYSTEM_PATH } from '../../../targets/linux/files/search-path.ts';
import { isExposedFolder, withTrustedFolder } from '../../../targets/linux/files/trusted-path.ts';
import { filesOf, type ConfigKeeper } from './config-keeper.ts';

type Request = 'read' | 'adopt' | 'save' | 'drop' | 'roll_back';

/**
 * Descriptors 3 and 4 are nameless files, for the config that runs and the one that was read last.
 * Another user may be able to write the config's folder, so the shell asks the kernel what it has
 * really opened, and does not let a link to a folder take in a file that it moves.
 */
const SCRIPT = `
folder=$1 config=./$2 rollback=./$3 rejected=./$4 exposed=$5 end=$6
running=/proc/self/fd/3 next=/proc/self/fd/4 saved=
trap '' HUP INT TERM
umask 077
opened() {
  [ -z "$exposed" ] || [ "$(readlink /proc/self/fd/5)" = "\${folder%/}/\${1#./}" ] && return
  echo "$folder: $1 is a link, which root does not follow in a folder that others can write"
  false
}
enter() {
  cd -P "$folder" && { [ -z "$exposed" ] || [ "$PWD" = "$folder" ] || ! echo "$folder has moved"; }
}
read_config() {
  [ -n "$exposed" ] || { head -c ${MAX_UCI_BYTES + 1} "$folder/\${config#./}" >"$next"; return; }
  (exec 5<"$config" && opened "$config" && head -c ${MAX_UCI_BYTES + 1} <&5 >"$next")
}
write_draft() {
  rm -f "$1" && (set -C && exec 5>"$1" && opened "$1" && cat "$running" >&5) && sync
}
move() {
  mv -f \${exposed:+-T} "$1" "$2" && sync
}
serve() {
  case $1 in
  read) read_config && cat "$next" ;;
  adopt) spare=$running running=$next next=$spare ;;
  save) write_draft "$rollback.new" && move "$rollback.new" "$rollback" && saved=1 ;;
  drop) rm -f "$rollback" && saved= && sync ;;
  roll_back)
    [ -n "$saved" ] || return
    ln -f \${exposed:+-T} "$config" "$rejected"
    move "$rollback" "$config" && saved= ;;
  *) false ;;
  esac
}
while read -r request; do
  { enter && serve "$request"; } 2>&1
  printf '%s %03d' "$end" $?
done
`;
const STATUS_LENGTH = ' 000'.length;

/** It keeps its copies on the control socket's file system, which is in RAM. */
export function rootKeeper(path: string, socket: string, atStart: Uint8Array): ConfigKeeper {
  const { config, rollback, rejected } = filesOf(path);
  const folder = dirname(config);
  const names = [config, rollback, rejected].map((file) => basename(file));
  const copies = [atStart, NO_BYTES].map((content) => namelessFile(`${socket}.config`, content));
  const ask = startShell([folder, ...names, isExposedFolder(folder) ? 'yes' : ''], copies);
  copies.forEach((descriptor) => closeSync(descriptor));
  const order = async (request: Request): Promise<void> => void (await ask(request));
  return {
    read: () => ask('read'),
    adopt: () => order('adopt'),
    saveRollback: () => order('save'),
    dropRollback: () => order('drop'),
    rollBack: () => order('roll_back'),
  };
}

/** What has no name cannot be replaced, whoever can write the folder. Returns its descriptor. */
function namelessFile(path: string, content: Uint8Array): number {
  return withTrustedFolder(path, (held) => {
    rmSync(held, { force: true });
    const descriptor = openSync(held, 'wx', 0o600);
    rmSync(held);
    writeFileSync(descriptor, content);
    return descriptor;
  });
}

/** One request at a time. The shell ends when the daemon does, however that happens. */
function startShell(
  args: readonly string[],
  descriptors: readonly number[],
): (request: Request) => Promise<Uint8Array> {
  const end = randomBytes(16).toString('hex');
  const shell = spawn('/bin/sh', ['-c', SCRIPT, 'weft-keeper', ...args, end], {
    stdio: ['pipe', 'pipe', 'ignore', ...descriptors],
    env: { PATH: SYSTEM_PATH },
  }) as ChildProcessByStdio<Writable, Readable, null>;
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
