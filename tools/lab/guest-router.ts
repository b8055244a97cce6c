/** Weft's OpenWrt package on the MIPS guest, run as its service runs it. */
import { mkdirSync, mkdtempSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PROGRAM, file, type File } from '../../firmware/tree.ts';
import { PATIENCE_MS, type MipsGuest } from './guest.ts';
import { eventually, type Lab, type Nic } from './lab.ts';
import type { LabRouter } from './router.ts';

const PROGRAM_PATH = 'usr/bin/weft';
export const START_DAEMON =
  'weft run --init --user weft >>/tmp/weft.log 2>&1 & echo $! >/tmp/weft.pid';
/** A script's name for the daemon's folder in /proc. */
export const DAEMON_PROC = '/proc/$(cat /tmp/weft.pid)';

/** Builds the package with the workstation's command `weft`, and takes the program out of it. */
export async function packagedProgram(lab: Lab, weft: readonly string[]): Promise<File> {
  const out = mkdtempSync(join(lab.folder, 'package-'));
  const build = ['firmware', 'build', '--target', 'openwrt-mipsel', '--runtime', 'quickjs'];
  const json = await lab.loopback.output(...weft, ...build, '--out', out, '--json');
  const ipk = (JSON.parse(json) as { files: string[] }).files.find((path) => path.endsWith('.ipk'));
  if (!ipk) throw new Error('the build made no .ipk');
  const root = join(out, 'root');
  mkdirSync(root);
  await lab.loopback.output('sh', '-c', 'tar -xzOf "$0" ./data.tar.gz | tar -xzC "$1"', ipk, root);
  return file(PROGRAM_PATH, readFileSync(join(root, PROGRAM_PATH)), PROGRAM);
}

/** The JSON of a command in the guest. */
export async function guestJson<Result>(guest: MipsGuest, words: string): Promise<Result> {
  return JSON.parse(await guest.output(`weft --json ${words}`)) as Result;
}

/** Starts the daemon, and gives the address that it logs. */
export async function startDaemon(guest: MipsGuest): Promise<string> {
  await guest.output(`: >/tmp/weft.log; ${START_DAEMON}`);
  const address = async (): Promise<string> => {
    const log = await guest.output('sleep 0.5; cat /tmp/weft.log');
    const found = /this node is (fc[\da-f:]+)/.exec(log);
    if (!found) throw new Error(log);
    return found[1];
  };
  return eventually("the guest's daemon", address, PATIENCE_MS);
}

/** Makes an invitation at a running router, and has the guest's running daemon take it. */
export async function joinRouter(guest: MipsGuest, router: LabRouter, at: Nic): Promise<void> {
  const address = `udp://${at.ipv4}:${router.port}`;
  const { status, stdout, stderr } = await router.weft('--json', 'invite', '--address', address);
  if (status !== 0) throw new Error(`weft invite: ${stderr}`);
  const { invitation } = JSON.parse(stdout) as { invitation: string };
  await guest.output(`weft join --timeout ${PATIENCE_MS / 1000} ${invitation}`);
}
