/** For tests on machines with many addresses and interfaces. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { LabRouter } from '../../tools/lab/router.ts';
import { WEFT, eventually, statusOf } from './lab.js';

/** Lets in only the answers to what the machine itself sent. */
export function addStatefulFirewall(place) {
  const rules = 'ct state established accept; meta l4proto udp drop;';
  const chain = `chain in { type filter hook input priority 0; ${rules} }`;
  return place.output('nft', `table inet stateful { ${chain}; }`);
}

/** A router in a namespace, with an /etc/hosts of its own. */
export function withHosts(lab, name, addresses) {
  const file = join(lab.folder, 'hosts');
  writeFileSync(file, addresses.map((address) => `${address} ${name}\n`).join(''));
  const script = `mount --bind ${file} /etc/hosts && exec "$@"`;
  return new LabRouter(lab, lab.addNamespace(), ['sh', '-c', script, 'sh', ...WEFT]);
}

/** Waits until a running plugin's problems, as one text, match. */
export function untilProblems(router, plugin, pattern) {
  return eventually(`problems of ${plugin} like ${pattern}`, async () => {
    const { state, detail, problems } = await statusOf(router, plugin);
    const text = problems.map((problem) => problem.detail).join('\n');
    if (state === 'running' && pattern.test(text)) return true;
    throw new Error(`${state}: ${detail}: ${text}`);
  });
}
