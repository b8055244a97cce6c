/** What the kernel lends a plugin, if its manifest asks. All of it ends with the plugin's scope. */
import type { PeerStatus } from '../commands/peers.ts';
import type { Status } from '../commands/status.ts';
import { NodeId, isSignedByWeft, signedBytes } from '../identity/identity.ts';
import type { Doorkeeper } from '../link/access.ts';
import type { Communicator, CommunicatorPort } from '../link/communicator.ts';
import type { Neighbour, Remote } from '../link/link.ts';
import type { Links } from '../link/links.ts';
import type { Guest } from '../link/newcomers.ts';
import type { GuestTerms } from '../link/peer.ts';
import { Contact } from '../mesh/contact.ts';
import type { Mesh, ProtocolHandler } from '../mesh/mesh.ts';
import type { Route, Router, RouterPort } from '../mesh/router.ts';
import type { Recipient, RequestOptions } from '../messages/client.ts';
import type { Messages } from '../messages/messages.ts';
import type { Handler } from '../messages/server.ts';
import type { Topic } from '../messages/topic.ts';
import type { Packet } from '../packet.ts';
import type { Network } from '../network.ts';
import type { System } from '../system.ts';
import type { Commands } from './command.ts';
import type { PluginProblem } from './manifest.ts';
import type { Directory, Names } from './names.ts';
import type { Runtime } from './runtime.ts';
import type { Scope } from './scope.ts';
import { scopedNetwork } from './scoped-network.ts';
import { scopedSystem, type ScopedSystem } from './scoped-system.ts';
import { State } from './state.ts';

export interface Capabilities {
  /** Sockets, devices and name lookups. */
  network: Network;
  /** Routes, rules and the packet filter. A change lasts as long as the scope that it is given. */
  system: ScopedSystem;
  programs: Pick<System, 'run'>;
  links: {
    /** Those whose links are up, shortcuts aside. */
    neighbours(): Neighbour[];
    on(event: 'up' | 'down' | 'measured', listener: (neighbour: Neighbour) => void): void;
    addCommunicator(communicator: Communicator): CommunicatorPort;
    /** Makes a peer of a node. Undefined if it is one already, or the table is full. */
    invite(terms: GuestTerms): Guest | undefined;
    /** Has the last word on who may peer. Call the result when that may have changed. */
    keepDoor(doorkeeper: Doorkeeper): () => void;
  };
  /** Keys that get no link and no session, whatever lists them. They outlast the plugin. */
  revocations: {
    has(address: string): boolean;
    /** Takes effect at once, and is stored with its proof. */
    add(id: NodeId, proof: Uint8Array): void;
    /** Stores now what was added. Returns what is wrong, if that failed. */
    save(): PluginProblem | undefined;
    /** Those that this plugin has added, in this run or an earlier one. */
    proofs(): Uint8Array[];
    problems(): PluginProblem[];
  };
  /** Single packets between nodes, best effort. */
  mesh: {
    send(address: string, protocol: number, packets: readonly Packet[]): void;
    handle(protocol: number, handler: ProtocolHandler): void;
    routeTo(address: string): Route | undefined;
    /** The node at the end of a route, reached by that route whatever the router prefers. */
    along(route: Route): Remote;
    setRouter(router: Router): RouterPort;
    /** Calls back, every few seconds, while this node keeps sending to another through relays. */
    onFlow(listener: (id: NodeId) => void): void;
    /** Calls back when a key is revoked: no packet will pass to or from it again. */
    onRevoked(listener: (id: NodeId) => void): void;
  };
  /** Nodes to talk to, in a form that can be passed on and that spares a route lookup. */
  contacts: {
    own(): Contact;
    /** Undefined unless it is well formed and this node can speak with it. */
    read(bytes: Uint8Array): Contact | undefined;
    /** Nodes that the router has routes to at all times, leaves aside. */
    nearby(): Contact[];
    /** Calls back, often, when those may have changed. */
    onChange(listener: () => void): void;
    /** A leaf should do nobody else's work. */
    isLeaf(): boolean;
  };
  /** What users call nodes: their addresses, and the names that one plugin adds. */
  names: Pick<Names, 'isNode' | 'resolve'> & { setDirectory(directory: Directory): void };
  /** What `weft status`, `peers` and `stats` show. */
  inspection: {
    status(): Promise<Status>;
    peers(): Promise<PeerStatus[]>;
    counters(): Record<string, number>;
  };
  /** One small file that outlasts a restart. */
  state: Pick<State, 'load' | 'save'>;
  /** Requests and replies between nodes. */
  messages: {
    /** Rejects with RequestFailed. */
    request<Request, Reply>(
      to: Recipient,
      topic: Topic<Request, Reply>,
      body: Request,
      options?: RequestOptions,
    ): Promise<Reply>;
    serve<Request, Reply>(topic: Topic<Request, Reply>, handler: Handler<Request, Reply>): void;
  };
  /** Signatures by the node's key. Purposes are kept apart, and so are plugins. */
  crypto: {
    sign(purpose: string, message: Uint8Array): Uint8Array;
    verify(signer: NodeId, purpose: string, message: Uint8Array, signature: Uint8Array): boolean;
    nodeIdOf(key: Uint8Array): NodeId | undefined;
    sha256(data: Uint8Array): Uint8Array;
    hmacSha256(key: Uint8Array, data: Uint8Array): Uint8Array;
    randomBytes(length: number): Uint8Array;
  };
  /** The node's key as its identity in another protocol. It signs nothing that Weft would accept. */
  foreignIdentity: { sign(this: void, message: Uint8Array): Uint8Array };
}

export interface Core {
  readonly runtime: Runtime;
  readonly links: Links;
  readonly mesh: Mesh;
  readonly messages: Messages;
  readonly names: Names;
  readonly commands: Commands;
}

type Lenders = {
  [Name in keyof Capabilities]: (core: Core, scope: Scope, plugin: string) => Capabilities[Name];
};

export const LENDERS: Lenders = {
  network: ({ runtime }, scope) => scopedNetwork(runtime.platform.network, scope),

  system: ({ runtime }) => scopedSystem(runtime.platform.system),

  programs: ({ runtime: { platform } }, scope) => ({
    run: (command, environment) => scope.within(platform.system.run(command, environment)),
  }),

  links: ({ links }, scope) => ({
    neighbours: () => links.allUp(),
    on: (event, listener) => links[event].on(scope, listener),
    addCommunicator: (communicator) => links.communicators.add(scope, communicator),
    invite: (terms) => links.newcomers.invite(scope, terms),
    keepDoor: (doorkeeper) => links.setDoorkeeper(scope, doorkeeper),
  }),

  revocations: ({ links: { revocations } }, _scope, plugin) => ({
    has: (address) => revocations.has(address),
    add: (id, proof) => revocations.add({ id, issuer: plugin, proof }),
    save: () => revocations.save(),
    proofs: () => revocations.proofsOf(plugin),
    problems: () => revocations.problems,
  }),

  mesh: ({ mesh, links }, scope) => ({
    send: (address, protocol, packets) => mesh.send(address, protocol, packets),
    handle: (protocol, handler) => mesh.handle(scope, protocol, handler),
    routeTo: (address) => mesh.routeTo(address),
    along: (route) => mesh.along(route),
    setRouter: (router) => mesh.setRouter(scope, router),
    onFlow: (listener) => mesh.flows.on(scope, listener),
    onRevoked: (listener) => links.revocations.added.on(scope, listener),
  }),

  contacts: ({ mesh, links, runtime: { platform, protocol, identity } }, scope) => ({
    own: () => new Contact(identity.id, protocol, mesh.router?.ownHint?.()),
    read(bytes) {
      const contact = Contact.read(platform.crypto, bytes);
      if (!contact || links.revocations.has(contact.id.address)) return undefined;
      return contact.suits(protocol) ? contact : undefined;
    },
    nearby() {
      const allowed = mesh.nearby().filter(({ address }) => !links.revocations.has(address));
      return allowed.map((id) => new Contact(id));
    },
    onChange: (listener) => mesh.changed.on(scope, listener),
    isLeaf: () => !mesh.fabric.relays,
  }),

  names: ({ names }, scope) => ({
    isNode: (text) => names.isNode(text),
    resolve: (text) => scope.within(names.resolve(text)),
    setDirectory: (directory) => names.setDirectory(scope, directory),
  }),

  inspection({ commands, runtime }, scope) {
    const call = { scope, emit: () => {}, openPipe: () => Promise.reject(new Error('no caller')) };
    return {
      status: () => commands.run('status', new Map(), call) as Promise<Status>,
      peers: () => commands.run('peers', new Map(), call) as Promise<PeerStatus[]>,
      counters: () => runtime.counters.snapshot(),
    };
  },

  state: ({ runtime }, _scope, plugin) =>
    new State(runtime.platform.storage, runtime.log.logger(plugin), plugin),

  messages: ({ messages: { client, server } }, scope) => ({
    request: (to, topic, body, options) =>
      client.request(options?.scope ?? scope, to, topic, body, options),
    serve: (topic, handler) => server.serve(scope, topic, handler),
  }),

  crypto: ({ runtime: { platform, identity } }, _scope, plugin) => ({
    sign: (purpose, message) =>
      identity.privateKey.sign(signedBytes(`${plugin} ${purpose}`, message)),
    verify: (signer, purpose, message, signature) =>
      platform.crypto.verify(signer.key, signedBytes(`${plugin} ${purpose}`, message), signature),
    sha256: (data) => platform.crypto.sha256(data),
    hmacSha256: (key, data) => platform.crypto.hmacSha256(key, data),
    nodeIdOf: (key) => NodeId.fromKey(platform.crypto, key),
    randomBytes: (length) => platform.randomBytes(length),
  }),

  foreignIdentity: ({ runtime: { identity } }) => ({
    sign(message) {
      if (isSignedByWeft(message)) throw new Error("that message could pass for one of Weft's own");
      return identity.privateKey.sign(message);
    },
  }),
};
