/** Gives the kernel the network's capabilities. `capabilities.ts` describes them. */
import type { PeerStatus } from '../commands/peers.ts';
import type { Status } from '../commands/status.ts';
import { NodeId, isSignedByWeft, signedBytes } from '../identity/identity.ts';
import { Contact } from '../mesh/contact.ts';
import type { NetworkStack } from '../stack/stack.ts';
import { scopedNetwork } from './scoped-network.ts';
import { scopedSystem } from './scoped-system.ts';

export function registerCapabilities(stack: NetworkStack): void {
  const { kernel, links, mesh, names } = stack;
  const { platform, identity, protocol, memory } = stack.runtime;
  const { client, server } = stack.messages;
  const { revocations } = links;

  kernel.register('network', ({ scope }) => scopedNetwork(platform.network, scope));

  kernel.register('system', (user) => scopedSystem(platform.system, user));

  kernel.register('programs', ({ scope }) => ({
    run: (command, environment) => scope.within(platform.system.run(command, environment)),
  }));

  kernel.register('links', ({ scope }) => ({
    neighbours: () => links.allUp(),
    on: (event, listener) => links[event].on(scope, listener),
    addCommunicator: (communicator) => links.communicators.add(scope, communicator),
    invite: (options) => links.autoPeering.invite(scope, options),
    setAdmissionPolicy: (policy) => links.setAdmissionPolicy(scope, policy),
    keepDoor: (policy) => links.setAdmissionPolicy(scope, policy),
  }));

  kernel.register('revocations', ({ name: plugin }) => ({
    has: (address) => revocations.has(address),
    add: (id, proof) => revocations.add({ id, issuer: plugin, proof }),
    save: () => revocations.save(),
    proofs: () => revocations.proofsOf(plugin),
    problems: () => revocations.problems,
  }));

  kernel.register('mesh', ({ scope }) => ({
    send: (address, protocol, packets) => mesh.send(address, protocol, packets),
    handle: (protocol, handler) => mesh.handle(scope, protocol, handler),
    cacheFlows: ({ flowTable }, options) => flowTable && mesh.cacheFlows(scope, flowTable, options),
    routeTo: (address) => mesh.routeTo(address),
    along: (route) => mesh.along(route),
    setRouter: (router) => mesh.setRouter(scope, router),
    onFlow: (listener) => mesh.flows.on(scope, listener),
    onRevoked: (listener) => revocations.added.on(scope, listener),
  }));

  kernel.register('contacts', ({ scope }) => ({
    own: () => new Contact(identity.id, protocol, mesh.router?.ownHint?.()),
    read(bytes) {
      const contact = Contact.read(platform.crypto, bytes);
      if (!contact || revocations.has(contact.id.address)) return undefined;
      return contact.suits(protocol) ? contact : undefined;
    },
    nearby() {
      const allowed = mesh.nearby().filter(({ address }) => !revocations.has(address));
      return allowed.map((id) => new Contact(id));
    },
    onChange: (listener) => mesh.changed.on(scope, listener),
    isLeaf: () => !mesh.fabric.relays,
  }));

  kernel.register('names', ({ scope }) => ({
    isNode: (text) => names.isNode(text),
    resolve: (text) => scope.within(names.resolve(text)),
    setDirectory: (directory) => names.setDirectory(scope, directory),
  }));

  kernel.register('memory', ({ scope }) => ({
    sheds: (load) => memory.sheds(load),
    countShed: (load, amount) => memory.countShed(load, amount),
    watch(listener) {
      listener(memory.isShort);
      memory.changed.on(scope, listener);
    },
  }));

  kernel.register('inspection', ({ scope }) => {
    const call = { scope, emit: () => {}, openPipe: () => Promise.reject(new Error('no caller')) };
    return {
      status: () => kernel.commands.run('status', new Map(), call) as Promise<Status>,
      peers: () => kernel.commands.run('peers', new Map(), call) as Promise<PeerStatus[]>,
      counters: () => kernel.counters.snapshot(),
    };
  });

  kernel.register('messages', ({ scope }) => ({
    request: (to, topic, body, options) =>
      client.request(options?.scope ?? scope, to, topic, body, options),
    serve: (topic, handler) => server.serve(scope, topic, handler),
  }));

  kernel.register('crypto', ({ name: plugin }) => ({
    sign: (purpose, message) =>
      identity.privateKey.sign(signedBytes(`${plugin} ${purpose}`, message)),
    verify: (signer, purpose, message, signature) =>
      platform.crypto.verify(signer.key, signedBytes(`${plugin} ${purpose}`, message), signature),
    sha256: (data) => platform.crypto.sha256(data),
    hmacSha256: (key, data) => platform.crypto.hmacSha256(key, data),
    nodeIdOf: (key) => NodeId.fromKey(platform.crypto, key),
    randomBytes: (length) => platform.randomBytes(length),
  }));

  kernel.register('foreignIdentity', () => ({
    sign(message) {
      if (isSignedByWeft(message)) throw new Error("that message could pass for one of Weft's own");
      return identity.privateKey.sign(message);
    },
  }));
}
