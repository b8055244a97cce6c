/** `config service`: joins each channel that arrives to a local server. */
import {
  formatHostPort,
  ipFamily,
  messageOf,
  Packet,
  parseHostPort,
  type HostPort,
  type Scope,
} from '../../core/index.ts';
import type { Announcement } from '../regex/api.ts';
import type { Connection } from './connection.ts';
import { joinLocalPipe } from './join.ts';
import type { Context } from './manifest.ts';
import { kindOf, onlyMessages } from './messages.ts';
import type { ChannelTable } from './table.ts';

type Service = Context['sections']['service'][number];

export function offer(
  context: Context,
  scope: Scope,
  table: ChannelTable,
  { name, address, protocol, allow, announce }: Service,
  setProblem: (problem: string | undefined) => void,
): void {
  let announcement: Announcement | undefined;
  if (announce !== null) {
    context.within(scope).watch('regex', (regex) => {
      try {
        announcement = regex.announce(announce);
        setProblem(undefined);
      } catch (error) {
        setProblem(`service "${name}" is not announced: ${messageOf(error)}`);
      }
    });
  }

  const join = async (channel: Connection, to: HostPort): Promise<void> => {
    if (protocol === 'udp') return joinUdp(context, scope, channel, to);
    void joinLocalPipe(scope, channel, await context.use('network').connectPipe(to));
  };
  const answersTo = (text: string): boolean => announcement?.matches(text) ?? false;
  table.listen(scope, { kind: kindOf(protocol), port: name, allow, answersTo }, (channel) => {
    join(channel, parseHostPort(address)).catch((error: unknown) => {
      context.log.warn(`service "${name}": ${messageOf(error)}`);
      channel.close('its server does not answer');
    });
  });
}

async function joinUdp(
  context: Context,
  scope: Scope,
  channel: Connection,
  to: HostPort,
): Promise<void> {
  const network = context.use('network');
  const flow = onlyMessages(scope, channel);
  const [host] = ipFamily(to.host) ? [to.host] : await network.resolve(to.host);
  const socket = await network.openUdp({
    host: ipFamily(host) === 4 ? '0.0.0.0' : '::',
    port: 0,
    offload: false,
    onDrop: (count) => context.counter('dropped_messages').add(count),
    onPackets(packets, from) {
      if (formatHostPort(from) !== formatHostPort({ host, port: to.port })) return;
      for (const packet of packets) channel.send(packet.view());
    },
  });
  flow.scope.defer(() => socket.close());
  const server = socket.remote(host, to.port);
  flow.deliverTo((message) => server.send([Packet.of(message)]));
}
