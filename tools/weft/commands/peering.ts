/** `invite` on one node and `join` on another make them peers. */
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  MAX_PEER_ADDRESSES,
  NodeId,
  UsageError,
  addSection,
  decodeText,
  deleteSection,
  list,
  option,
  optional,
  peerAddressType,
  peersCommand,
  required,
  types,
  type PeerStatus,
  type UciFile,
} from '../../../core/index.ts';
import { engineCrypto } from '#crypto';
import { callDaemon, ignoreAbsence } from '../daemon/control-client.ts';
import { readKey } from '../files/key-file.ts';
import { reloadCommand } from '../daemon/commands.ts';
import { MANIFESTS } from '../bundle/plugins.ts';
import { reachableAddresses } from './addresses.ts';
import {
  MAX_INVITATION_LENGTH,
  SECRET_BYTES,
  formatInvitation,
  parseInvitation,
  passwordOf,
} from './invitation.ts';
import { defineLocalCommand } from '../cli/local-command.ts';
import { identityFields, type NodeIdentity } from './node.ts';

const POLL_MS = 50;

export const inviteCommand = defineLocalCommand({
  name: 'invite',
  summary: 'Print a line with which another node can peer with this one',
  args: {
    address: list(
      peerAddressType(MANIFESTS),
      [],
      "Where the other node reaches this one, if not at its interfaces' addresses.",
    ),
    user: optional(types.text(64), 'A name for the password that the invitation holds.'),
  },
  async run(args, { config: file, warn }) {
    const { config } = file.load();
    const { id } = readKey(config.node.key_file);
    const addresses = args.address.length > 0 ? args.address : reachableAddresses(config, warn);
    if (addresses.length === 0 || addresses.length > MAX_PEER_ADDRESSES) {
      throw new UsageError(
        `give 1 to ${MAX_PEER_ADDRESSES} addresses of this node: --address udp://HOST:PORT`,
      );
    }
    const secret = randomBytes(SECRET_BYTES);
    const invitation = formatInvitation({ key: id.key, secret, addresses });
    const user = args.user ?? `invited-${randomBytes(3).toString('hex')}`;
    const options = Object.entries({ user, password: passwordOf({ secret }) });
    await file.edit((before) => addSection(before, 'password', null, options));

    const isLive = await callDaemon(config.node.control_socket, reloadCommand).catch(ignoreAbsence);
    if (!isLive) warn('the daemon is not running; the invitation works once it is');
    return { invitation, user, addresses };
  },
  show: ({ invitation }: { invitation: string }) => invitation,
});

interface JoinResult extends NodeIdentity {
  /** "saved" when no daemon runs. */
  state: 'up' | 'saved';
}

export const joinCommand = defineLocalCommand({
  name: 'join',
  summary: 'Peer with the node that made an invitation',
  args: {
    invitation: required(
      types.text(MAX_INVITATION_LENGTH),
      'The line from `weft invite`, or - to read it from stdin.',
    ),
    timeout: option(types.number(0, 600), '10', 'Seconds to wait for the link.'),
  },
  async run(args, { config: file, readInput, signal }): Promise<JoinResult> {
    const invitation = parseInvitation(
      args.invitation === '-'
        ? decodeText(await readInput(4 * MAX_INVITATION_LENGTH))
        : args.invitation,
    );
    const id = NodeId.fromKey(engineCrypto, invitation.key);
    if (!id) throw new UsageError("the invitation's key has no mesh address");
    const { node } = file.load().config;
    if (readKey(node.key_file).id.address === id.address) {
      throw new UsageError("this is this node's own invitation; run `weft join` on the other node");
    }
    const { addresses } = invitation;
    const options = {
      public_key: id.publicKey,
      address: addresses.length === 1 ? addresses[0] : addresses,
      password: passwordOf(invitation),
    };
    await file.edit((before) =>
      addSection(withoutPeer(before, id), 'peer', null, Object.entries(options)),
    );

    const isLive = await callDaemon(node.control_socket, reloadCommand).catch(ignoreAbsence);
    if (isLive) await awaitLink(node.control_socket, id, args.timeout, signal);
    return { ...identityFields(id), state: isLive ? 'up' : 'saved' };
  },
  show: ({ address, state }: JoinResult) =>
    state === 'up' ? `Peered with ${address}.` : `Saved ${address}. \`weft run\` will dial it.`,
});

/** A new invitation from the same node replaces the old. */
function withoutPeer(file: UciFile, id: NodeId): UciFile {
  const old = file.sections.find(
    ({ type, options }) =>
      type === 'peer' && String(options.get('public_key')?.value).toLowerCase() === id.publicKey,
  );
  return old ? withoutPeer(deleteSection(file, old), id) : file;
}

async function awaitLink(
  socket: string,
  id: NodeId,
  seconds: number,
  signal: AbortSignal,
): Promise<void> {
  const deadline = performance.now() + seconds * 1000;
  let peer: PeerStatus | undefined;
  do {
    await sleep(POLL_MS, undefined, { signal });
    peer = (await callDaemon(socket, peersCommand)).find(({ address }) => address === id.address);
    if (peer?.state === 'up') return;
  } while (performance.now() < deadline && !peer?.error?.startsWith('refused'));
  throw new Error(
    `${id.address} is saved and the daemon keeps dialling it, but: ${peer?.error ?? 'no answer yet'}`,
  );
}
