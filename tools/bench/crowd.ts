/** Starts many whole nodes in one process, round a daemon that is being measured. */
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { generateSecret } from '../../core/index.ts';
import { engineCrypto } from '../../targets/node/crypto/crypto.ts';
import type { Lab, LabHost, LabProcess } from '../lab/lab.ts';
import type { LabRouter } from '../lab/router.ts';
import { section } from '../sim/section.ts';

export interface Member {
  /** The private key, in hexadecimal. */
  readonly secret: string;
  /** The sections of its config. */
  readonly config: readonly string[];
}

export interface Crowd {
  readonly members: readonly Member[];
  /** Each starts once the process is idle again, to spare a daemon that runs already. */
  readonly startsOneByOne: boolean;
}

export function newSecret(): string {
  return Buffer.from(generateSecret({ crypto: engineCrypto, randomBytes })).toString('hex');
}

export function peerSection({ port, id, password }: LabRouter, host: string): string {
  const address = `udp://${host}:${port}`;
  return section('peer', null, { address, public_key: id.publicKey, password });
}

/** The process prints "started" once all its nodes run, and have had time to settle. */
export function startCrowd(lab: Lab, host: LabHost, crowd: Crowd): LabProcess {
  const file = join(lab.folder, 'crowd.json');
  writeFileSync(file, JSON.stringify(crowd));
  return startScript(host, 'many-peers.ts', file, join(lab.folder, 'peers'));
}

/** Runs a script of this folder. */
export function startScript(host: LabHost, name: string, ...args: string[]): LabProcess {
  const path = fileURLToPath(new URL(name, import.meta.url));
  return host.start(process.execPath, '--import=tsx', path, ...args);
}
