import { Packet } from '../../core/index.ts';

/**
 * A path of two hops, on which `mesh` poses as the relay for a node at its own `fromPort`. The
 * answers for that node are taken in by `mesh` itself.
 */
export function forgedPath(mesh, [firstPort, secondPort], fromPort) {
  const { fabric, sessions } = mesh;
  fabric.forward = (_from, port, packets) => {
    for (const packet of packets) packet.start += 8 + packet.at(1);
    sessions.layer.receive(packets, forgedPath(mesh, [firstPort, secondPort], port));
  };
  const header = [5, 3, 2, 1, 0, 0, 0, 0, 0x80 | (fromPort >> 8), fromPort & 0xff, secondPort];
  return {
    name: `forged ${fromPort}`,
    send(packets) {
      const switched = packets.map((packet) => Packet.of(header, packet.view()));
      fabric.links.atPort(firstPort)?.carry(switched);
    },
  };
}

/** For an initiation whose keys nobody wants. */
export const IGNORED = { onKeys() {}, onRefused() {} };
