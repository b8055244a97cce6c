import {
  Packet,
  type HostPort,
  type Network,
  type Scope,
  type UdpSocket,
} from '../../core/index.ts';

/** Doubling, as RFC 6886 has it, but cut short. */
const RETRANSMIT_MS = [250, 500, 1000];

export const ANY_HOST = '0.0.0.0';

/** An outside address that the gateway forwards to this node. */
export interface Mapping extends HostPort {
  /** Its lifetime. Infinity for a permanent one. */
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

export interface GatewayOptions {
  readonly host: string;
  /** Where this node listens. */
  readonly localHost: string;
  /** Tells this node from other PCP clients. */
  readonly nonce: Uint8Array;
  now(this: void): number;
  random(this: void): number;
}

/** The router in front of this node. It is asked one thing at a time. */
export class Gateway implements GatewayOptions {
  readonly host: string;
  readonly localHost: string;
  readonly nonce: Uint8Array;
  readonly now: () => number;
  readonly random: () => number;
  private socket?: UdpSocket;
  private onReply?: (reply: Uint8Array) => void;

  constructor(
    readonly network: Network,
    private readonly scope: Scope,
    options: GatewayOptions,
  ) {
    this.host = options.host;
    this.localHost = options.localHost;
    this.nonce = options.nonce;
    this.now = options.now;
    this.random = options.random;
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

  /** Sends the requests until `read` can make something of a reply. Only the gateway's count. */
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
