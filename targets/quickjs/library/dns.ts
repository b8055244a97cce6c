/** Names, by libc's resolver: /etc/hosts, and then the servers in /etc/resolv.conf. */
import { native } from '../runtime/native.ts';
import { checked } from '../runtime/system-error.ts';
import { Stream } from './stream.ts';

/** Each lookup takes a thread. Further ones wait. */
const MAX_THREADS = 4;
const MAX_NAME_LENGTH = 254;

const waiting: (() => void)[] = [];
let threads = 0;

export async function lookup(name: string): Promise<{ address: string }[]> {
  if (threads < MAX_THREADS) threads++;
  else await new Promise<void>((resolve) => waiting.push(resolve));
  try {
    const answer = name.length > MAX_NAME_LENGTH ? '' : await askThread(name);
    const addresses = answer.split('\n').slice(0, -1);
    if (addresses.length > 0) return addresses.map((address) => ({ address }));
    const code = answer.slice(1) || 'ENOTFOUND';
    throw Object.assign(new Error(`getaddrinfo ${code} ${name}`), { code });
  } finally {
    const next = waiting.shift();
    if (next) next();
    else threads--;
  }
}

async function askThread(name: string): Promise<string> {
  const fds = new Int32Array(2);
  checked(native.socketPair(fds), 'socketpair');
  const stream = new Stream().attach(fds[0]);
  let isHandedOver = false;
  try {
    checked(native.lookUp(fds[1], name), 'getaddrinfo');
    isHandedOver = true;
    let answer = '';
    for await (const chunk of stream) answer += chunk.toString();
    return answer;
  } finally {
    if (!isHandedOver) native.close(fds[1]);
    stream.destroy();
  }
}
