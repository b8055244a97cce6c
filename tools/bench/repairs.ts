/** How long the host stays wrong after another program has changed it. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Lab } from '../lab/lab.ts';
import type { Figure } from './probes.ts';
import { routersIn } from './tunnels.ts';

const ROUNDS = 5;

/** A shell command that does the damage, and one that succeeds once it is repaired. */
const FAULTS = {
  'a rule': ['ip rule delete priority 7453', 'ip rule | grep -q ^7453'],
  'an interface': [
    'ip link set weft0 down; ip link set weft0 up',
    'ip address show weft0 | grep -q "inet6 fc"',
  ],
  nftables: ['nft flush ruleset', 'test "$(nft list tables | wc -l)" = "$tables"'],
  'a setting': ['echo 0 >/proc/sys/net/ipv4/ip_forward', 'grep -q 1 /proc/sys/net/ipv4/ip_forward'],
};

/** The slowest repair of each fault. It includes the time that the shell takes to check. */
export function measureRepairs(): Promise<Figure[]> {
  return Lab.with(async (lab) => {
    const [router] = routersIn(lab, 1);
    router.add('plugin', 'vpn', { route: '0.0.0.0/0', trust: '*' });
    router.add('plugin', 'exit', { allow: '*', policy: '0.0.0.0/0' });
    await router.start();
    const slowest: Figure[] = [];
    for (const [fault, [damage, isRepaired]] of Object.entries(FAULTS)) {
      const script = `tables=$(nft list tables | wc -l); start=$(date +%s%N); ${damage}
        until ${isRepaired}; do :; done; echo $(($(date +%s%N) - start))`;
      const times: number[] = [];
      for (let round = 0; round < ROUNDS; round++) {
        await sleep(1000 + 1000 * Math.random());
        times.push(Number(await router.place.output('timeout', '10', 'sh', '-c', script)) / 1e6);
      }
      slowest.push([`Repair, ${fault}, ms`, Math.max(...times)]);
    }
    return slowest;
  });
}
