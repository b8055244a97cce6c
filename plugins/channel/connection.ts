/** One end of a channel: it parses frames, runs the timer, and calls the user's handlers. */
import {
  Timer,
  fromUtf8,
  readUint,
  utf8,
  type Clock,
  type Counter,
  type Packet,
  type PipeEvents,
  type Scope,
} from '../../core/index.ts';
import type { Channel } from './api.ts';
import { Receiver } from './receiver.ts';
import { Sender } from './sender.ts';
import { BufferAccount, type BufferTotal } from './buffer-account.ts';
import { BODY_OFFSET, FIELD_BYTES, MAX_MESSAGE_BYTES, Type, type FrameWriter } from './wire.ts';

/** The RTO backs off no further, so that a repaired route is soon noticed. */
const MAX_RTO_MS = 1000;
const KEEP_ALIVE_MS = 20_000;
const DEAD_PEER_MS = 60_000;
/** A silence of this long, with this many unanswered probes, is an outage and not a mere loss. */
const OUTAGE = { ms: 300, probeCount: 3 };
const MAX_REASON_BYTES = 200;

export interface SharedState extends Pick<Clock, 'now'> {
  readonly total: BufferTotal;
  readonly counts: Record<'resent' | 'malformed' | 'droppedMessages', Counter>;
}

export class Connection implements Channel {
  onMessage?: (message: Uint8Array) => void;
  /** Set once the channel has closed. A clean close has no error. */
  outcome?: { error?: string };
  /** The channel and its scope close together. */
  readonly scope: Scope;
  private readonly sender: Sender;
  private readonly receiver: Receiver;
  /** Runs for the RTO while frames are unacknowledged, and otherwise for the keep-alive. */
  private readonly timer: Timer;
  private events?: PipeEvents;
  private lastReceivedAt: number;
  /** Probes sent since the last progress. Each doubles the RTO. */
  private probeCount = 0;
  private needsDrain = false;
  private hasDeliveredEnd = false;
  private defersEndAck = false;

  constructor(
    private readonly shared: SharedState,
    private readonly user: Scope,
    readonly peer: string,
    private readonly frames: FrameWriter,
  ) {
    const scope = (this.scope = user.child());
    const accounts = [new BufferAccount(shared.total), new BufferAccount(shared.total)];
    this.sender = new Sender(shared, frames, accounts[0], shared.counts.resent);
    this.receiver = new Receiver(accounts[1]);
    this.lastReceivedAt = shared.now();
    this.timer = new Timer(scope, () => this.onTimer());
    this.timer.set(KEEP_ALIVE_MS);
    scope.defer(() => {
      this.close('it stopped');
      accounts.forEach((account) => account.releaseAll());
    });
  }

  start({ onData, onEnd, onDrain, onClose }: PipeEvents): void {
    const { user } = this;
    this.events = {
      onData: user.guard(onData),
      onEnd: user.guard(onEnd),
      onDrain: user.guard(onDrain),
      onClose: user.guard(onClose),
    };
    if (this.outcome) this.events.onClose(this.outcome.error);
    else this.resume();
  }

  /**
   * The peer reports success only once its end of stream is acknowledged, normally on delivery.
   * Call this before `start` to withhold that ack until the returned function is called.
   */
  deferEndAck(): () => void {
    this.defersEndAck = true;
    return () => {
      if (this.outcome) return;
      this.receiver.acksEnd = true;
      this.acknowledge();
      this.finishIfDone();
    };
  }

  write(bytes: Uint8Array): boolean {
    if (this.outcome || this.sender.hasEnded) return false;
    this.sending(() => this.sender.write(bytes));
    this.needsDrain = !this.sender.hasRoom;
    return !this.needsDrain;
  }

  end(): void {
    if (!this.outcome && !this.sender.hasEnded) this.sending(() => this.sender.end());
  }

  send(message: Uint8Array): boolean {
    const fits = !this.outcome && message.length <= MAX_MESSAGE_BYTES;
    const isSent = fits && this.sending(() => this.sender.sendMessage(message));
    if (!isSent) this.shared.counts.droppedMessages.add();
    return isSent;
  }

  pause(): void {
    this.receiver.isPaused = true;
  }

  resume(): void {
    if (this.outcome || !this.events) return;
    this.receiver.isPaused = false;
    if (this.deliver()) this.acknowledge();
    this.finishIfDone();
  }

  close(reason = 'it hung up'): void {
    if (this.outcome) return;
    this.frames.add(Type.Reset, [], utf8(reason).subarray(0, MAX_REASON_BYTES));
    this.frames.flush();
    this.finish(reason);
  }

  receive(frames: readonly Packet[]): void {
    const now = this.shared.now();
    if (this.probeCount >= OUTAGE.probeCount && now - this.lastReceivedAt > OUTAGE.ms) {
      this.sender.congestion.restart();
    }
    this.lastReceivedAt = now;
    let needsAck = false;
    for (const frame of frames) {
      if (this.outcome) return;
      needsAck = this.read(frame.at(0), frame.view(BODY_OFFSET)) || needsAck;
    }
    this.deliver();
    if (this.outcome) return;
    if (needsAck) this.acknowledge();
    this.sender.transmit();
    this.frames.flush();
    if (this.needsDrain && this.sender.hasRoom) {
      this.needsDrain = false;
      this.events?.onDrain();
    }
    this.finishIfDone();
  }

  /** Returns whether the frame is ack-eliciting. */
  private read(type: number, body: Uint8Array): boolean {
    const { receiver } = this;
    const has = (fields: number): boolean => body.length >= fields * FIELD_BYTES;
    const fieldAt = (index: number): number => readUint(body, index * FIELD_BYTES, FIELD_BYTES);
    const after = (fields: number): Uint8Array => body.subarray(fields * FIELD_BYTES);

    if (type === Type.Data && has(2)) {
      receiver.add(fieldAt(1), after(2));
    } else if (type === Type.Message && has(1)) {
      receiver.messages++;
      if (this.onMessage) this.user.guard(this.onMessage)(after(1));
    } else if (type !== Type.Probe || !has(1)) {
      if (type === Type.Ack && has(4)) this.onAck([0, 1, 2, 3].map(fieldAt), after(4));
      else if (type === Type.Done) this.onDone();
      else if (type === Type.Reset) this.onReset(body);
      else this.shared.counts.malformed.add();
      return false;
    }
    receiver.serial = Math.max(receiver.serial, fieldAt(0));
    return true;
  }

  private onAck([serial, next, limit, messages]: number[], sackBitmap: Uint8Array): void {
    if (this.sender.onAck({ serial, next, limit, messages, sackBitmap })) this.restartRto();
  }

  /** Done means that the peer has received everything, and needs no further ack. */
  private onDone(): void {
    if (this.sender.hasEnded && this.receiver.isComplete) this.sender.settleAll();
    else this.finish('the far end finished too soon');
  }

  private onReset(reason: Uint8Array): void {
    const text = fromUtf8(reason.subarray(0, MAX_REASON_BYTES)).replace(/\p{C}/gu, '?');
    this.finish(`the far end broke off: ${text}`);
  }

  /** Returns whether the reader was given data or the end of stream. */
  private deliver(): boolean {
    const bytes = this.receiver.take();
    if (bytes && !this.outcome) this.events?.onData(bytes);
    const isEnd = this.receiver.hasEnded && !this.hasDeliveredEnd && !this.outcome;
    if (isEnd) {
      this.hasDeliveredEnd = true;
      this.receiver.acksEnd = !this.defersEndAck;
      if (this.sender.hasEnded) this.restartRto();
      this.events?.onEnd();
    }
    return (bytes !== undefined || isEnd) && !this.outcome;
  }

  private acknowledge(): void {
    const { serial, next, limit, messages, sackBitmap } = this.receiver.ack();
    this.frames.add(Type.Ack, [serial, next, limit, messages], sackBitmap);
    this.frames.flush();
  }

  private sending<Result>(add: () => Result): Result {
    if (this.sender.isIdle) this.restartRto();
    const result = add();
    this.sender.transmit();
    this.frames.flush();
    return result;
  }

  private restartRto(): void {
    this.probeCount = 0;
    this.timer.set(this.sender.congestion.rtoMs);
  }

  private onTimer(): void {
    const silentMs = this.shared.now() - this.lastReceivedAt;
    if (silentMs >= DEAD_PEER_MS) return this.close(`no answer for ${DEAD_PEER_MS / 1000} s`);
    // A channel may stay half-closed for days, with the ack of its end withheld all that time.
    const isQuiet = this.sender.isIdle || (this.sender.awaitsEndAck && !this.hasDeliveredEnd);
    if (isQuiet && silentMs < KEEP_ALIVE_MS) {
      this.probeCount = 0;
      return this.timer.set(KEEP_ALIVE_MS - silentMs);
    }
    this.sender.probe();
    this.frames.flush();
    const { rtoMs } = this.sender.congestion;
    this.timer.set(Math.min(rtoMs * 2 ** this.probeCount++, MAX_RTO_MS));
  }

  private finishIfDone(): void {
    if (this.outcome || !this.receiver.acksEnd || !this.sender.hasEnded || !this.sender.isIdle) {
      return;
    }
    this.frames.add(Type.Done, []);
    this.frames.flush();
    this.finish();
  }

  private finish(error?: string): void {
    this.outcome = { error };
    this.scope.close();
    this.events?.onClose(error);
  }
}
