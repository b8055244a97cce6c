import {
  Packet,
  type HostPort,
  type Network,
  type Scope,
  type UdpSocket,
} from '../../core/index.ts';
import type { Context } from './manifest.ts';

/** The intervals double, as in RFC 6886, but end after three. */
const RETRANSMIT_MS = [250, 500, 1000];

export const ANY_HOST = '0.0.0.0';

/** An external address and port that the gateway forwards to this node. */
export interface Mapping extends HostPort {
  /** The lifetime, which is Infinity for a permanent mapping. */
  readonly seconds: number;
  /** False if the gateway has lost it, or its address has changed. Rejects if it cannot say. */
  isIntact(): Promise<boolean>;
  /** Asks for its deletion. It waits for nothing, since the plugin may be stopping. */
  release(): void;
}

/** `previous` is the mapping to renew, or to get back. */
export type MappingProtocol = (
  gateway: Gateway,
  port: number,
  seconds: number,
  previous?: HostPort,
) => Promise<Mapping>;

/** The NAT router in front of this node. Only one request to it is outstanding at a time. */
export class Gateway {
  readonly network: Network;
  readonly now = (): number => this.context.now();
  readonly random = (): number => this.context.random();
  private socket?: UdpSocket;
  private onReply?: (reply: Uint8Array) => void;

  constructor(
    private readonly context: Context,
    private readonly scope: Scope,
    readonly host: string,
    /** Where this node listens. */
    readonly localHost: string,
    /** PCP's mapping nonce, which tells this node from other clients. */
    readonly nonce: Uint8Array,
  ) {
    this.network = context.within(scope).use('network');
  }

  /** The socket stays open, so that a last request can leave as the scope closes. */
  async open(): Promise<void> {
    this.socket ??= await this.network.openUdp({
      host: this.localHost,
      port: 0,
      offload: false,
      onPackets: (packets, from) => {
        if (from.host !== this.host) return;
        for (const packet of packets) this.onReply?.(new Uint8Array(packet.view()));
      },
      onDrop: () => {},
    });
  }

  send({ host, port }: HostPort, request: Uint8Array): void {
    this.socket?.remote(host, port).send([Packet.of(request)]);
  }

  /** Retransmits the requests until `read` accepts a reply. Other hosts' replies are ignored. */
  async ask<Reply>(
    to: readonly HostPort[],
    requests: readonly Uint8Array[],
    read: (reply: Uint8Array) => Reply | undefined,
  ): Promise<Reply> {
    const answered = new Promise<Reply>((resolve) => {
      this.onReply = (bytes) => {
        const reply = read(bytes);
        if (reply !== undefined) resolve(reply);
      };
    });
    for (const waitMs of RETRANSMIT_MS) {
      for (const address of to) requests.forEach((request) => this.send(address, request));
      const reply = await Promise.race([answered, this.scope.sleep(waitMs)]);
      if (reply !== undefined) return reply;
    }
    throw new Error(`${this.host} does not answer`);
  }
}
