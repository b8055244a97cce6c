/** The memory of a daemon whose tables a member fills with handshakes, under many keys. */
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { statsCommand } from '../../core/index.ts';
import { Lab, eventually } from '../lab/lab.ts';
import { startScript } from './crowd.ts';
import { maxMemoryMib, type Figure } from './probes.ts';
import { routersIn, type Build } from './tunnels.ts';

/** More than any build's tables hold. */
const SESSIONS = 1100;
const GIVE_UP_MS = 600_000;

export function measureHandshakeFlood(build: Build): Promise<Figure[]> {
  return Lab.with(async (lab) => {
    const [router] = routersIn(lab, 1, build);
    const host = lab.addNamespace();
    const [{ ipv4 }] = lab.cable(router.place, host);
    await router.start();
    const { port, id, password } = router;
    const args = [ipv4, String(port), id.publicKey, password, join(lab.folder, 'flooder')];
    const flooder = startScript(host, 'initiations.ts', ...args);
    const hasEnded = (): boolean => flooder.child.exitCode !== null;
    const isFull = async (): Promise<boolean> =>
      (await sleep(1000, router.call(statsCommand)))['session.handshakes'] >= SESSIONS;
    await eventually('a full table of sessions', () => hasEnded() || isFull(), GIVE_UP_MS);
    if (hasEnded()) throw new Error(`the flood ended: ${flooder.stderr}`);

    const counters = await router.call(statsCommand);
    const name = `${build.name}, flood of handshakes`;
    return [
      [`${name}, sessions made`, counters['session.handshakes']],
      [`${name}, link initiations over the budget`, counters['link.initiations_ignored']],
      [`${name}, MiB at peak`, maxMemoryMib([router.daemon!], 'VmHWM')],
    ];
  });
}
