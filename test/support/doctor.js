/** Runs `weft doctor` on a lab router, and follows its advice. */
import * as assert from 'uvu/assert';
import { json, statusOf } from './lab.js';

export async function findingsOf(router, ...flags) {
  const { status, stdout } = await router.weft('doctor', '--json', ...flags);
  const findings = JSON.parse(stdout);
  assert.is(status, findings.some((finding) => finding.status === 'fail') ? 1 : 0);
  return findings;
}

/** Lab daemons run as root, which the doctor rightly remarks on. */
export const faultsOf = async (router, ...flags) =>
  (await findingsOf(router, ...flags)).filter(
    ({ check, remedy }) => remedy !== null && check !== 'privileges',
  );

export const textOf = (faults) =>
  faults.map(({ status, check, detail }) => `${status} ${check}: ${detail}`).join('\n');

/** Runs, as a shell would, the commands that the remedies quote. */
export async function follow(router, faults) {
  for (const { remedy } of faults) {
    for (const [, command] of remedy.matchAll(/`([^`]+)`/g)) {
      if (command.startsWith('weft ')) await json(router, ...command.split(' ').slice(1));
      else await router.place.output('sh', '-c', command);
    }
  }
}

export const problemsOf = async (router, plugin) =>
  (await statusOf(router, plugin)).problems.map(({ detail }) => detail).join('\n');
