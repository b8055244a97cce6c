/** Channels that carry a UDP flow. */
import type { Scope } from '../../core/index.ts';
import type { Channel, Kind } from './api.ts';

const MAX_EARLY_MESSAGES = 16;

type Sink = (message: Uint8Array) => void;

export function kindOf(protocol: 'tcp' | 'udp'): Kind {
  return protocol === 'tcp' ? 'stream' : 'messages';
}

/** Buffers the first few messages until a sink is attached. */
export class MessageQueue {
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

/** Queues a channel's messages. Stream data closes the channel, and so does the queue's scope. */
export function onlyMessages(parent: Scope, channel: Channel): MessageQueue {
  const queue = new MessageQueue(parent.child());
  const close = (): void => queue.scope.close();
  queue.scope.defer(() => channel.close());
  channel.onMessage = (message) => queue.pass(message);
  channel.start({ onData: close, onEnd: close, onClose: close, onDrain: () => {} });
  return queue;
}
