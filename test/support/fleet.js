/** A fleet of real daemons whose members meet only through a node that is not one of them. */
import { certifyCommand } from '../../plugins/fleet/manifest.ts';
import { untilReaches } from './lab.js';

/** The first of `members` is the admin. `connect` makes a router dial the hub. */
export async function fleetAroundHub(hub, members, connect, ...flags) {
  const [admin, ...others] = members;
  for (const member of members) {
    connect(member, hub);
    member.add('plugin', 'fleet', { admin: admin.id.publicKey });
  }
  await Promise.all([hub.start(), admin.start(...flags)]);
  for (const [i, member] of members.entries()) {
    await admin.call(certifyCommand, { name: `n${i}`, key: member.id.publicKey });
  }
  for (const [i, member] of members.entries()) {
    const details = { name: `n${i}`, key: member.id.publicKey };
    member.add('plugin', 'fleet', { record: (await admin.call(certifyCommand, details)).records });
  }
  await Promise.all(others.map((member) => member.start(...flags)));
  await Promise.all(members.map((member) => untilReaches(member, hub)));
}
