/** A sandboxed plugin's channels. It knows them by number, and their bytes as Latin-1 text. */
import * as v from 'valibot';
import { Emitter, NO_BYTES, concat, field, types } from '../../../core/index.ts';
import type { Channel } from '../../../plugins/channel/api.ts';
import { runTask } from './local-methods.ts';
import { method, untilCancelled, type Context, type Methods } from './method.ts';
import type { GuestCall } from './sandbox.ts';

const MAX_CHANNELS = 16;
/** So that one caller cannot shut out all others. */
const MAX_CHANNELS_PER_CALLER = 12;
const READ_BYTES = 16_384;
const Port = field.text(255);
const Handle = v.number();

/** A channel that is read on demand, which gives back-pressure. */
class PulledChannel {
  private readonly changed = new Emitter<[]>();
  private unread = NO_BYTES;
  private hasEnded = false;
  private isFull = false;
  private problem?: string;

  constructor(readonly channel: Channel) {
    const after =
      <Args extends unknown[]>(update: (...args: Args) => unknown) =>
      (...args: Args): void => {
        update(...args);
        this.changed.emit();
      };
    channel.start({
      onData: after((bytes: Uint8Array) => {
        channel.pause();
        this.unread = concat(this.unread, bytes);
      }),
      onEnd: after(() => (this.hasEnded = true)),
      onDrain: after(() => (this.isFull = false)),
      onClose: after((error?: string) => (this.problem = error ?? 'it has ended')),
    });
  }

  async read(call: GuestCall): Promise<string | null> {
    if (this.unread.length === 0) this.channel.resume();
    await this.until(call, () => this.unread.length > 0 || this.hasEnded);
    const bytes = this.unread.subarray(0, READ_BYTES);
    this.unread = this.unread.subarray(READ_BYTES);
    return bytes.length > 0 ? Buffer.from(bytes).toString('latin1') : null;
  }

  async write(call: GuestCall, text: string): Promise<void> {
    await this.until(call, () => !this.isFull && this.problem === undefined);
    this.isFull = !this.channel.write(Buffer.from(text, 'latin1'));
  }

  private until({ scope }: GuestCall, isReady: () => boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      const check = (): void => {
        if (isReady()) resolve();
        else if (this.problem !== undefined) reject(new Error(this.problem));
      };
      this.changed.on(scope, check);
      check();
    });
  }
}

export function channelMethods(context: Context): Methods {
  const open = new Map<number, PulledChannel>();
  let lastHandle = 0;
  const register = (channel: Channel): { handle: number; peer: string } | undefined => {
    if (open.size >= MAX_CHANNELS) return void channel.close('it has too many channels');
    open.set(++lastHandle, new PulledChannel(channel));
    return { handle: lastHandle, peer: channel.peer };
  };
  const channelAt = (handle: number): PulledChannel => {
    const channel = open.get(handle);
    if (!channel) throw new Error('the channel is closed');
    return channel;
  };

  return {
    'channels.open': method([v.string(), Port], async (_call, node, port) => {
      const address = await context.use('names').resolve(node);
      const opened = register(await context.use('channel').open(address, 'stream', port));
      if (!opened) throw new Error(`it may have ${MAX_CHANNELS} channels at once`);
      return opened;
    }),
    'channels.listen': method([Port, field.list(v.string(), 256)], (call, port, keys) => {
      const allow = keys.map((key) => types.member.parse(key));
      const stop = context.use('channel').listen({ kind: 'stream', port, allow }, (channel) => {
        const held = [...open.values()].filter((other) => other.channel.peer === channel.peer);
        if (held.length >= MAX_CHANNELS_PER_CALLER) {
          return channel.close('it has too many channels with this node');
        }
        const opened = register(channel);
        if (opened) runTask(call, opened);
      });
      return untilCancelled(call, stop);
    }),
    'channels.read': method([Handle], (call, handle) => channelAt(handle).read(call)),
    'channels.write': method([Handle, v.string()], (call, handle, text) =>
      channelAt(handle).write(call, text),
    ),
    'channels.end': method([Handle], (_call, handle) => open.get(handle)?.channel.end()),
    'channels.close': method([Handle], (_call, handle) => {
      const closing = open.get(handle);
      open.delete(handle);
      closing?.channel.close();
    }),
  };
}
