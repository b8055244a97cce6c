/**
 * Limits the bytes in flight on a stream, since the kernel, a proxy or a relay would each buffer
 * seconds of traffic. The sender inserts markers, and the receiver echoes each as an
 * acknowledgement. The window is what was acknowledged in 1.5 round trips plus some slack. The rest
 * waits in the link's queue, where it can still be dropped.
 */
import type { Clock } from '../../../core/index.ts';

const MARKER_EVERY_BYTES = 4096;
const WINDOW_BYTES = { min: 16 << 10, max: 16 << 20 };
const MAX_MARKERS = (2 * WINDOW_BYTES.max) / MARKER_EVERY_BYTES;
const PERIOD = { roundTrips: 1.5, slackMs: 20 };

export class SendWindow {
  private readonly markers: { readonly sentBytes: number; readonly at: number }[] = [];
  private sentBytes = 0;
  private ackedBytes = 0;
  private sentAtLastMarker = -Infinity;
  private minRttMs = Infinity;
  private period = { startedAt: -Infinity, bytes: 0 };
  private bytesLastPeriod = 0;

  constructor(private readonly clock: Pick<Clock, 'now'>) {}

  get room(): number {
    const window = Math.max(WINDOW_BYTES.min, this.period.bytes, this.bytesLastPeriod);
    return Math.min(WINDOW_BYTES.max, window) - (this.sentBytes - this.ackedBytes);
  }

  /** The peer has stopped echoing, and frames that bypass the window have piled up markers. */
  get isOverrun(): boolean {
    return this.markers.length > MAX_MARKERS;
  }

  /** Returns whether a marker must follow these bytes. */
  onSent(bytes: number): boolean {
    this.sentBytes += bytes;
    if (this.sentBytes - this.sentAtLastMarker < MARKER_EVERY_BYTES) return false;
    this.sentAtLastMarker = this.sentBytes;
    this.markers.push({ sentBytes: this.sentBytes, at: this.clock.now() });
    return true;
  }

  onEcho(): void {
    const marker = this.markers.shift();
    if (!marker) return;
    const now = this.clock.now();
    this.minRttMs = Math.min(this.minRttMs, now - marker.at);
    const periodMs = PERIOD.roundTrips * this.minRttMs + PERIOD.slackMs;
    const elapsed = now - this.period.startedAt;
    if (elapsed > periodMs) {
      this.bytesLastPeriod = elapsed < 2 * periodMs ? this.period.bytes : 0;
      this.period = { startedAt: now, bytes: 0 };
    }
    this.period.bytes += marker.sentBytes - this.ackedBytes;
    this.ackedBytes = marker.sentBytes;
  }
}
