/** Keeps track of the links' own sockets, which policy routing must leave alone. */
import { LruMap, ipFamily, type Cancel } from '../../core/index.ts';

const MAX_RECENT_HOSTS = 256;

export class OwnTraffic {
  private readonly marks = new Set<{ bits: number }>();
  private readonly sockets = new Set<(mark: number) => void>();
  private readonly dialled = new LruMap<string, true>(MAX_RECENT_HOSTS);
  private readonly listeners = new Set<(host: string) => void>();

  addMark(bits: number): Cancel {
    const mark = { bits };
    const markAllSockets = (): void => this.sockets.forEach((setMark) => setMark(this.mark));
    this.marks.add(mark);
    markAllSockets();
    return () => {
      this.marks.delete(mark);
      markAllSockets();
    };
  }

  addSocket(setMark: (mark: number) => void): Cancel {
    this.sockets.add(setMark);
    if (this.marks.size > 0) setMark(this.mark);
    return () => void this.sockets.delete(setMark);
  }

  /** Node cannot mark a TCP socket before it connects, so those are recognized by their destination. */
  willDial(host: string | undefined): void {
    if (!host || !ipFamily(host) || host.includes('%')) return;
    this.dialled.set(host, true);
    this.listeners.forEach((listener) => listener(host));
  }

  onDial(listener: (host: string) => void): Cancel {
    this.dialled.forEach((_, host) => listener(host));
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  private get mark(): number {
    return [...this.marks].reduce((all, { bits }) => all | bits, 0);
  }
}
