/**
 * The root helper: a shell that stays root after the daemon drops its privileges, since
 * `uci commit` leaves the config readable by root alone. A request is one of five names and has no
 * arguments, so a compromised daemon cannot choose which file root writes, or its content.
 */
import { spawn, type ChildProcessByStdio } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { closeSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { MAX_UCI_BYTES, NO_BYTES, UsageError } from '../../../core/index.ts';
import { SYSTEM_PATH } from '../../../targets/linux/files/search-path.ts';
import { isExposedFolder, withTrustedFolder } from '../../../targets/linux/files/trusted-path.ts';
import { filesOf, type ConfigStore } from './config-store.ts';

type Request = 'read' | 'mark_running' | 'save' | 'drop' | 'roll_back';

/**
 * Descriptors 3 and 4 are unlinked files that hold the running config and the one read last.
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
  mark_running) spare=$running running=$next next=$spare ;;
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

/** The helper's two copies of the config lie beside the control socket, which is in RAM. */
export function rootHelperStore(path: string, socket: string, atStart: Uint8Array): ConfigStore {
  const { config, rollback, rejected } = filesOf(path);
  const folder = dirname(config);
  const names = [config, rollback, rejected].map((file) => basename(file));
  const copies = [atStart, NO_BYTES].map((content) => unlinkedFile(`${socket}.config`, content));
  const call = startShell([folder, ...names, isExposedFolder(folder) ? 'yes' : ''], copies);
  copies.forEach((descriptor) => closeSync(descriptor));
  const perform = async (request: Request): Promise<void> => void (await call(request));
  return {
    read: () => call('read'),
    markRunning: () => perform('mark_running'),
    saveRollback: () => perform('save'),
    dropRollback: () => perform('drop'),
    rollBack: () => perform('roll_back'),
  };
}

/** Returns the descriptor of an unlinked file, which nobody can replace through its folder. */
function unlinkedFile(path: string, content: Uint8Array): number {
  return withTrustedFolder(path, (checked) => {
    rmSync(checked, { force: true });
    const descriptor = openSync(checked, 'wx', 0o600);
    rmSync(checked);
    writeFileSync(descriptor, content);
    return descriptor;
  });
}

/** Callers must send one request at a time. The shell exits whenever the daemon does. */
function startShell(
  args: readonly string[],
  descriptors: readonly number[],
): (request: Request) => Promise<Uint8Array> {
  const end = randomBytes(16).toString('hex');
  const shell = spawn('/bin/sh', ['-c', SCRIPT, 'weft-root-helper', ...args, end], {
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
