/**
 * Chooses how large a unit a peer may send. The receiver does, since it sees the loss and the rate.
 * A grant soon lapses, so whatever stops units from arriving also stops them from being sent.
 */
import type { ForwardedPeer, PeerReport } from '../../platform/forwarder.ts';
import { Packet } from '../../platform/packet.ts';
import { readUint, uintBytes } from '../../util/bytes.ts';
import type { Clock } from '../../util/clock.ts';
import { MAX_IP_BYTES } from '../secure/units.ts';

const GRANT_MS = { renewal: 200, lifetime: 500 };
/** A unit holds no more than arrives in this time, which is all the delay that it can add. */
const UNIT_MS = 0.5;
/** A lost piece loses its whole unit, so units are this much shorter than the run between losses. */
const UNITS_PER_LOSS = 256;
/** Two segments of the usual size. Less is not worth a grant. */
const LEAST_UNIT_BYTES = 2800;
/** The rate is measured over at least this long. */
const SAMPLE_MS = 20;
/** A smaller change waits for the renewal. */
const NOTABLE_CHANGE = 1.5;
const GRANT_BYTES = 2;

export class UnitSizer {
  private bytesPerMs = 0;
  private sampleBytes = 0;
  private sampleBeganAt = -Infinity;
  private bytesSinceLoss = 0;
  /** The mean run between the last losses. */
  private bytesBetweenLosses = 0;
  private granted = 0;
  private grantedAt = -Infinity;

  constructor(private readonly clock: Pick<Clock, 'now'>) {}

  /** Returns a grant to send to the peer, if one is due. */
  onReport({ deliveredBytes, missedFrames }: PeerReport): Packet | undefined {
    const now = this.clock.now();
    this.measureRate(deliveredBytes, now);
    this.measureLoss(deliveredBytes, missedFrames);
    const byLoss = Math.max(this.bytesSinceLoss, this.bytesBetweenLosses) / UNITS_PER_LOSS;
    const limit = Math.floor(Math.min(MAX_IP_BYTES, this.bytesPerMs * UNIT_MS, byLoss));
    const bytes = limit < LEAST_UNIT_BYTES ? 0 : limit;

    const age = now - this.grantedAt;
    const inForce = age < GRANT_MS.lifetime ? this.granted : 0;
    const hasChanged = bytes > inForce * NOTABLE_CHANGE || bytes * NOTABLE_CHANGE < inForce;
    if (!hasChanged && (bytes === 0 || age < GRANT_MS.renewal)) return undefined;
    this.granted = bytes;
    this.grantedAt = now;
    return Packet.of(uintBytes(bytes, GRANT_BYTES));
  }

  private measureRate(bytes: number, now: number): void {
    this.sampleBytes += bytes;
    const elapsed = now - this.sampleBeganAt;
    if (elapsed < SAMPLE_MS) return;
    // One slow sample, as when a program is descheduled, only halves the rate.
    const fading = this.bytesPerMs * 0.5 ** (elapsed / (2 * SAMPLE_MS));
    this.bytesPerMs = Math.max(this.sampleBytes / elapsed, fading);
    this.sampleBytes = 0;
    this.sampleBeganAt = now;
  }

  private measureLoss(bytes: number, missedFrames: number): void {
    // Old success must not hide new loss.
    this.bytesSinceLoss = Math.min(this.bytesSinceLoss + bytes, 4 * UNITS_PER_LOSS * MAX_IP_BYTES);
    if (missedFrames === 0) return;
    this.bytesBetweenLosses = this.bytesSinceLoss / missedFrames;
    this.bytesSinceLoss = 0;
  }
}

export function applyGrant(grant: Packet, peer: ForwardedPeer | undefined): void {
  if (grant.length < GRANT_BYTES) return;
  peer?.allowUnits(readUint(grant.bytes, grant.start, GRANT_BYTES), GRANT_MS.lifetime);
}
