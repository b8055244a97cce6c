import type {
  Cancel,
  Clock,
  CommunicatorPort,
  Connection,
  Counter,
  Endpoint,
  NodeId,
  Packet,
  Scope,
  Stream,
} from '../../../core/index.ts';
import {
  LENGTH_BYTES,
  RecordReader,
  Signal,
  type RecordEvents,
  type RecordBuffers,
} from './records.ts';
import { SendWindow } from './send-window.ts';

/** A stream that no link claims in this time is closed. It is enough for a slow handshake. */
const CLAIM_TIMEOUT_MS = 10_000;
/** Past `busy`, the link queues frames itself. Past `stalled`, the peer has stopped reading. */
const QUEUED_BYTES = { busy: 64 << 10, stalled: 512 << 10 };

export interface SharedStreamState {
  readonly clock: Pick<Clock, 'now'>;
  readonly port: CommunicatorPort;
  readonly buffers: RecordBuffers;
  readonly counts: Record<'sent' | 'received', Counter>;
}

export interface EndpointInfo {
  readonly name: string;
  readonly via: string;
  isFor?(this: void, id: NodeId): boolean;
}

/** Frames over one stream. */
export class StreamEndpoint implements Endpoint, Connection, RecordEvents {
  readonly connection: Connection = this;
  readonly name: string;
  readonly via: string;
  readonly origin: string;
  readonly isFor: EndpointInfo['isFor'];
  isHeld = false;
  private readonly window: SendWindow;
  private readonly reader: RecordReader;
  private readonly cancelDeadline: Cancel;
  private echoesOwed = 0;
  private onRoom?: () => void;
  private reason = 'the connection was closed';

  constructor(
    private readonly shared: SharedStreamState,
    readonly scope: Scope,
    private readonly stream: Stream,
    info: EndpointInfo,
  ) {
    ({ name: this.name, via: this.via, isFor: this.isFor } = info);
    this.origin = stream.host;
    this.window = new SendWindow(shared.clock);
    this.reader = new RecordReader(shared.buffers, this);
    this.cancelDeadline = scope.after(CLAIM_TIMEOUT_MS, () => this.close());
    scope.defer(() => stream.close());
    stream.start({
      onData: scope.guard((bytes) => this.onData(bytes)),
      onClose: scope.guard((reason) => this.end(reason)),
    });
  }

  get isOpen(): boolean {
    return !this.scope.closed;
  }

  get room(): number {
    return this.stream.queuedBytes > QUEUED_BYTES.busy ? 0 : this.window.room;
  }

  whenRoom(callback: () => void): void {
    this.onRoom = callback;
  }

  hold(onClose: (reason: string) => void): void {
    this.isHeld = true;
    this.cancelDeadline();
    this.scope.defer(() => onClose(this.reason));
  }

  close(): void {
    this.scope.close();
  }

  send(frames: readonly Packet[]): void {
    if (!this.isOpen) return;
    const records = this.shared.buffers.encode(frames);
    const needsMarker = this.window.onSent(records.length);
    this.shared.counts.sent.add(frames.length);
    this.write(needsMarker ? records : records.subarray(0, -LENGTH_BYTES));
  }

  onFrames(frames: readonly Packet[]): void {
    this.shared.counts.received.add(frames.length);
    if (this.isOpen) this.shared.port.receive(frames, this);
  }

  onSignal(signal: number): void {
    if (signal === Signal.Echo) this.window.onEcho();
    else this.echoesOwed++;
  }

  private onData(bytes: Uint8Array): void {
    if (!this.reader.read(bytes)) return this.end('the far end does not speak Weft');
    if (this.echoesOwed > 0) {
      const length = LENGTH_BYTES * this.echoesOwed;
      this.echoesOwed = 0;
      this.write(Uint8Array.from({ length }, (_, i) => (i % LENGTH_BYTES === 0 ? 0 : Signal.Echo)));
    }
    const { onRoom } = this;
    if (!onRoom || this.room <= 0) return;
    this.onRoom = undefined;
    onRoom();
  }

  private write(bytes: Uint8Array): void {
    if (!this.isOpen) return;
    if (this.stream.queuedBytes <= QUEUED_BYTES.stalled && !this.window.isOverrun) {
      return this.stream.write(bytes);
    }
    // Deferred, because the caller does not expect its path to close during a send.
    this.scope.after(0, () => this.end('the far end has stopped reading'));
  }

  private end(reason: string): void {
    this.reason = reason;
    this.close();
  }
}
