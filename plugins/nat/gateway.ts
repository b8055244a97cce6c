import { Packet, type HostPort, type Network, type Scope } from '../../core/index.ts';

/** Doubling, as RFC 6886 has it, but cut short. */
const WAITS_MS = [250, 500, 1000];

export interface Mapping extends HostPort {
  readonly seconds: number;
}

/** The router in front of this node. */
export class Gateway {
  constructor(
    readonly network: Network,
    private readonly scope: Scope,
    readonly host: string,
  ) {}

  /** Sends a datagram until `read` can make something of a reply. Only the gateway's count. */
  async ask<Reply>(
    to: readonly HostPort[],
    request: Uint8Array,
    read: (reply: Uint8Array) => Reply | undefined,
  ): Promise<Reply> {
    let resolve: (reply: Reply) => void;
    const answered = new Promise<Reply>((settle) => (resolve = settle));
    const socket = await this.network.openUdp({
      host: '0.0.0.0',
      port: 0,
      offload: false,
      onPackets: (packets, from) => {
        for (const packet of from.host === this.host ? packets : []) {
          const reply = read(packet.view());
          if (reply !== undefined) resolve(reply);
        }
      },
      onDrop: () => {},
    });
    try {
      for (const waitMs of WAITS_MS) {
        for (const { host, port } of to) socket.remote(host, port).send([Packet.of(request)]);
        const reply = await Promise.race([answered, this.scope.sleep(waitMs)]);
        if (reply !== undefined) return reply;
      }
      throw new Error(`${this.host} does not answer`);
    } finally {
      socket.close();
    }
  }
}
