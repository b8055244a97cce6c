/** What the network offers to plugins. `register.ts` has the implementations. */
import type { PeerStatus } from '../commands/peers.ts';
import type { Status } from '../commands/status.ts';
import type { NodeId } from '../identity/identity.ts';
import type { AdmissionPolicy } from '../link/access.ts';
import type { Communicator, CommunicatorPort } from '../link/communicator.ts';
import type { Neighbour, Remote } from '../link/link.ts';
import type { DynamicPeer } from '../link/auto-peering.ts';
import type { DynamicPeerOptions } from '../link/peer.ts';
import type { MemoryWatch } from '../memory.ts';
import type { Contact } from '../mesh/contact.ts';
import type { ProtocolHandler } from '../mesh/mesh.ts';
import type { Route, Router, RouterPort } from '../mesh/router.ts';
import type { Recipient, RequestOptions } from '../messages/client.ts';
import type { Handler } from '../messages/server.ts';
import type { Topic } from '../messages/topic.ts';
import type { Packet } from '../../platform/packet.ts';
import type { FlowTableOptions } from '../../platform/forwarder.ts';
import type { FlowCache } from '../mesh/flow-cache.ts';
import type { Network, TunDevice } from '../../platform/network.ts';
import type { System } from '../../platform/system.ts';
import type { PluginProblem } from '../../kernel/manifest.ts';
import type { Directory, Names } from '../identity/names.ts';
import type { ScopedSystem } from './scoped-system.ts';

declare module '../../kernel/manifest.ts' {
  interface SharedContext {
    readonly id: NodeId;
  }

  interface Services {
    /** Marks the one plugin that calls `mesh.setRouter`. */
    router: object;
  }

  interface Capabilities {
    /** Sockets, devices and name lookups. */
    network: Network;
    /** Routes, rules and the packet filter. A change lasts as long as the scope that it is given. */
    system: ScopedSystem;
    programs: Pick<System, 'run'>;
    links: {
      /** The peers whose links are up, except shortcuts. */
      neighbours(): Neighbour[];
      on(event: 'up' | 'down' | 'measured', listener: (neighbour: Neighbour) => void): void;
      addCommunicator(communicator: Communicator): CommunicatorPort;
      /** Adds a dynamic peer. Undefined if the node is a peer already, or there is no room. */
      invite(options: DynamicPeerOptions): DynamicPeer | undefined;
      /** Overrides the config on who may peer. Call the result when a verdict may have changed. */
      setAdmissionPolicy(policy: AdmissionPolicy): () => void;
      /** @deprecated Use `setAdmissionPolicy`. */
      keepDoor(policy: AdmissionPolicy): () => void;
    };
    /** Keys that get no link and no session, whatever lists them. They outlast the plugin. */
    revocations: {
      has(address: string): boolean;
      /** Takes effect at once, and is stored with its proof. */
      add(id: NodeId, proof: Uint8Array): void;
      /** Stores the added revocations now. Returns the problem, if that failed. */
      save(): PluginProblem | undefined;
      /** The proofs of the revocations that this plugin has added, in this or an earlier run. */
      proofs(): Uint8Array[];
      problems(): PluginProblem[];
    };
    /** Single packets between nodes, best effort. */
    mesh: {
      send(address: string, protocol: number, packets: readonly Packet[]): void;
      handle(protocol: number, handler: ProtocolHandler): void;
      /** Lets the forwarder repeat decisions about a device's packets. Undefined if there is none. */
      cacheFlows(device: TunDevice, options: FlowTableOptions): FlowCache | undefined;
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
      /** Undefined unless the contact is well formed and has a protocol version in common. */
      read(bytes: Uint8Array): Contact | undefined;
      /** The nodes that the router always has routes to, except leaves. */
      nearby(): Contact[];
      /** Calls back, often, when `nearby` may have changed. */
      onChange(listener: () => void): void;
      /** A leaf should not store or forward anything for other nodes. */
      isLeaf(): boolean;
    };
    /** What users call nodes: their addresses, and the names that one plugin adds. */
    names: Pick<Names, 'isNode' | 'resolve'> & { setDirectory(directory: Directory): void };
    /** Whether memory is short. A plugin then refuses what others would make it grow by. */
    memory: Pick<MemoryWatch, 'sheds' | 'countShed'> & {
      /** Calls back now, and whenever a shortage begins or ends. */
      watch(listener: (isShort: boolean) => void): void;
    };
    /** What `weft status`, `peers` and `stats` show. */
    inspection: {
      status(): Promise<Status>;
      peers(): Promise<PeerStatus[]>;
      counters(): Record<string, number>;
    };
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
}
