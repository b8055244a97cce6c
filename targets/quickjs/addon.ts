/** The addon is linked into the program. Only watching belongs to the event loop. */
import type { Addon, WatchHandle } from '../linux/addon.ts';
import { Ready, Watch } from './runtime/event-loop.ts';
import { native } from './runtime/native.ts';

export const addon: Addon = Object.assign(native, {
  watch(fd: number, onReadable: () => void): WatchHandle {
    const watch = new Watch(fd, onReadable);
    watch.set(Ready.Read);
    return watch as unknown as WatchHandle;
  },
  unwatch: (watch: WatchHandle): void => (watch as unknown as Watch).set(0),
});
