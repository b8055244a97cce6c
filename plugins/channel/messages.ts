/** Channels that stand for a flow of UDP. */
import type { Scope } from '../../core/index.ts';
import type { Channel, Kind } from './api.ts';

const MAX_EARLY_MESSAGES = 16;

type Sink = (message: Uint8Array) => void;

export function kindOf(protocol: 'tcp' | 'udp'): Kind {
  return protocol === 'tcp' ? 'stream' : 'messages';
}

/** Keeps the first few messages until there is somewhere to send them. */
export class Relay {
  private early: Uint8Array[] = [];
  private sink?: Sink;

  constructor(readonly scope: Scope) {}

  pass(message: Uint8Array): void {
    if (this.sink) this.sink(message);
    else if (this.early.length < MAX_EARLY_MESSAGES) this.early.push(new Uint8Array(message));
  }

  deliverTo(sink: Sink): void {
    this.sink = sink;
    this.early.splice(0).forEach(sink);
  }
}

/** What arrives on a channel that carries no stream. The relay's scope and the channel close together. */
export function onlyMessages(parent: Scope, channel: Channel): Relay {
  const relay = new Relay(parent.child());
  const close = (): void => relay.scope.close();
  relay.scope.defer(() => channel.close());
  channel.onMessage = (message) => relay.pass(message);
  channel.start({ onData: close, onEnd: close, onClose: close, onDrain: () => {} });
  return relay;
}
