/** Daemons whose JavaScript thread a test can hold still, while their other threads run on. */
import { NODE_WEFT, ROOT, eventually } from './lab.js';

export const STALLABLE = [
  NODE_WEFT[0],
  '--require',
  `${ROOT}test/support/stall-preload.cjs`,
  NODE_WEFT[1],
];

export async function whileStalled({ daemon }, work) {
  const since = daemon.stdout.length;
  daemon.child.kill('SIGUSR2');
  await eventually('the stall', () => daemon.stdout.includes('stalled', since));
  try {
    const result = await work();
    if (daemon.stdout.includes('resumed', since)) throw new Error('the stall ended early');
    return result;
  } finally {
    daemon.child.stdin.write('\n');
    await eventually('the end of the stall', () => daemon.stdout.includes('resumed', since));
  }
}
