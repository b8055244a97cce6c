/** Requests and replies between nodes: CBOR of up to 70 KiB, repeated until it gets through. */
import type { Runtime } from '../runtime.ts';
import type { Mesh } from '../mesh/mesh.ts';
import { Protocol } from '../protocols.ts';
import { MessageClient } from './client.ts';
import { Direction, readPart } from './parts.ts';
import { MessageServer } from './server.ts';

export interface Messages {
  readonly client: MessageClient;
  readonly server: MessageServer;
}

export function startMessages(runtime: Runtime, mesh: Mesh): Messages {
  const client = new MessageClient(runtime, mesh);
  const server = new MessageServer(runtime);
  const malformed = runtime.counters.get('messages.malformed');

  mesh.handle(runtime.scope, Protocol.Message, {
    onPackets(packets, from) {
      for (const packet of packets) {
        const part = readPart(packet);
        if (part?.direction === Direction.Request) server.receive(part, from);
        else if (part?.direction === Direction.Reply) client.receive(part, from);
        else malformed.add();
      }
    },
    onUnreachable(_address, packet, reason) {
      const part = readPart(packet);
      if (part?.direction === Direction.Request) client.onUnreachable(part, reason);
    },
  });
  return { client, server };
}
