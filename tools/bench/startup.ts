/** How long `weft status` takes, beside a Node that does nothing. */
import { spawnSync } from 'node:child_process';
import { Lab } from '../lab/lab.ts';
import { LabRouter } from '../lab/router.ts';
import { median } from '../sim/scenario.ts';
import type { Figure } from './probes.ts';
import { WEFT } from './tunnels.ts';

const ROUNDS = 60;

export function measureStartup(): Promise<Figure[]> {
  return Lab.with(async (lab) => {
    const router = await LabRouter.onLoopback(lab, WEFT);
    await router.start();
    // Interleaved, so that a busy moment slows both.
    const rounds = Array.from({ length: ROUNDS }, () => ({
      status: timeOf([...WEFT, '--config', router.config, 'status']),
      bare: timeOf([process.execPath, '-e', '0']),
    }));
    return [
      ['weft status, ms', median(rounds.map(({ status }) => status))],
      ['Bare Node, ms', median(rounds.map(({ bare }) => bare))],
    ];
  });
}

function timeOf([program, ...args]: readonly string[]): number {
  const startedAt = performance.now();
  // Variables such as NODE_EXTRA_CA_CERTS slow both down, and would flatter the ratio.
  const { status, stderr } = spawnSync(program, args, { env: {} });
  if (status !== 0) throw new Error(`${args.join(' ')}: ${String(stderr)}`);
  return performance.now() - startedAt;
}
