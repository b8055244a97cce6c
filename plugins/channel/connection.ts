/** One end of a channel: reads its frames, keeps its timer, and talks to its user. */
import {
  Alarm,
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
import { Share, type Budget } from './share.ts';
import { BODY, COUNT_BYTES, MAX_MESSAGE_BYTES, Type, type FrameWriter } from './wire.ts';

/** Probes slow down to this, so that a mended route is soon found. */
const SLOWEST_PROBE_MS = 1000;
const KEEP_ALIVE_MS = 20_000;
const GIVE_UP_MS = 60_000;
/** A silence of this long, and of several probes, is more than a loss. */
const OUTAGE = { ms: 300, probes: 3 };
const MAX_REASON_BYTES = 200;

export interface Surroundings extends Pick<Clock, 'now'> {
  readonly budget: Budget;
  readonly counts: Record<'resent' | 'malformed' | 'droppedMessages', Counter>;
}

export class Connection implements Channel {
  onMessage?: (message: Uint8Array) => void;
  /** Set when it is over. A clean end has no error. */
  outcome?: { error?: string };
  /** The channel and its scope close together. */
  readonly scope: Scope;
  private readonly sender: Sender;
  private readonly receiver: Receiver;
  private readonly alarm: Alarm;
  private events?: PipeEvents;
  private heardAt: number;
  private probes = 0;
  private owesDrain = false;
  private hasToldEnd = false;
  private defersEndAck = false;

  constructor(
    private readonly around: Surroundings,
    private readonly user: Scope,
    readonly peer: string,
    private readonly frames: FrameWriter,
  ) {
    const scope = (this.scope = user.child());
    const shares = [new Share(around.budget), new Share(around.budget)];
    this.sender = new Sender(around, frames, shares[0], around.counts.resent);
    this.receiver = new Receiver(shares[1]);
    this.heardAt = around.now();
    this.alarm = new Alarm(scope, () => this.onTimer());
    this.alarm.set(KEEP_ALIVE_MS);
    scope.defer(() => {
      this.close('it stopped');
      shares.forEach((share) => share.releaseAll());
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
   * The far end finishes only when its end is acknowledged, as a rule once the reader has been
   * told of it. After this, which must come before `start`, that waits for the returned function.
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
    this.owesDrain = !this.sender.hasRoom;
    return !this.owesDrain;
  }

  end(): void {
    if (!this.outcome && !this.sender.hasEnded) this.sending(() => this.sender.end());
  }

  send(message: Uint8Array): boolean {
    const fits = !this.outcome && message.length <= MAX_MESSAGE_BYTES;
    const isSent = fits && this.sending(() => this.sender.sendMessage(message));
    if (!isSent) this.around.counts.droppedMessages.add();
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
    const now = this.around.now();
    if (this.probes >= OUTAGE.probes && now - this.heardAt > OUTAGE.ms) {
      this.sender.congestion.restart();
    }
    this.heardAt = now;
    let owesAck = false;
    for (const frame of frames) {
      if (this.outcome) return;
      owesAck = this.read(frame.at(0), frame.view(BODY)) || owesAck;
    }
    this.deliver();
    if (this.outcome) return;
    if (owesAck) this.acknowledge();
    this.sender.pump();
    this.frames.flush();
    if (this.owesDrain && this.sender.hasRoom) {
      this.owesDrain = false;
      this.events?.onDrain();
    }
    this.finishIfDone();
  }

  /** Returns whether the frame asks for an ack. */
  private read(type: number, body: Uint8Array): boolean {
    const { receiver } = this;
    const has = (counts: number): boolean => body.length >= counts * COUNT_BYTES;
    const count = (index: number): number => readUint(body, index * COUNT_BYTES, COUNT_BYTES);
    const after = (counts: number): Uint8Array => body.subarray(counts * COUNT_BYTES);

    if (type === Type.Data && has(2)) {
      receiver.add(count(1), after(2));
    } else if (type === Type.Message && has(1)) {
      receiver.messages++;
      if (this.onMessage) this.user.guard(this.onMessage)(after(1));
    } else if (type !== Type.Probe || !has(1)) {
      if (type === Type.Ack && has(4)) this.onAck([0, 1, 2, 3].map(count), after(4));
      else if (type === Type.Done) this.onDone();
      else if (type === Type.Reset) this.onReset(body);
      else this.around.counts.malformed.add();
      return false;
    }
    receiver.serial = Math.max(receiver.serial, count(0));
    return true;
  }

  private onAck([serial, next, limit, messages]: number[], arrived: Uint8Array): void {
    if (this.sender.onAck({ serial, next, limit, messages, arrived })) this.restartWaiting();
  }

  /** The far end has all that was sent, and has had its last ack. */
  private onDone(): void {
    if (this.sender.hasEnded && this.receiver.isWhole) this.sender.settleAll();
    else this.finish('the far end finished too soon');
  }

  private onReset(reason: Uint8Array): void {
    const text = fromUtf8(reason.subarray(0, MAX_REASON_BYTES)).replace(/\p{C}/gu, '?');
    this.finish(`the far end broke off: ${text}`);
  }

  /** Returns whether the reader got anything, be it only the end. */
  private deliver(): boolean {
    const bytes = this.receiver.take();
    if (bytes && !this.outcome) this.events?.onData(bytes);
    const isEnd = this.receiver.hasEnded && !this.hasToldEnd && !this.outcome;
    if (isEnd) {
      this.hasToldEnd = true;
      this.receiver.acksEnd = !this.defersEndAck;
      if (this.sender.hasEnded) this.restartWaiting();
      this.events?.onEnd();
    }
    return (bytes !== undefined || isEnd) && !this.outcome;
  }

  private acknowledge(): void {
    const { serial, next, limit, messages, arrived } = this.receiver.ack();
    this.frames.add(Type.Ack, [serial, next, limit, messages], arrived);
    this.frames.flush();
  }

  private sending<Result>(add: () => Result): Result {
    if (this.sender.isIdle) this.restartWaiting();
    const result = add();
    this.sender.pump();
    this.frames.flush();
    return result;
  }

  private restartWaiting(): void {
    this.probes = 0;
    this.alarm.set(this.sender.congestion.patienceMs);
  }

  private onTimer(): void {
    const silentMs = this.around.now() - this.heardAt;
    if (silentMs >= GIVE_UP_MS) return this.close(`no answer for ${GIVE_UP_MS / 1000} s`);
    // A channel may stay half open for days, and its end be acknowledged only then.
    const isResting = this.sender.isIdle || (this.sender.awaitsEndAck && !this.hasToldEnd);
    if (isResting && silentMs < KEEP_ALIVE_MS) {
      this.probes = 0;
      return this.alarm.set(KEEP_ALIVE_MS - silentMs);
    }
    this.sender.probe();
    this.frames.flush();
    const { patienceMs } = this.sender.congestion;
    this.alarm.set(Math.min(patienceMs * 2 ** this.probes++, SLOWEST_PROBE_MS));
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
