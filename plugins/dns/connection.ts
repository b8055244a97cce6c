import { Timer, type Pipe, type Scope } from '../../core/index.ts';
import { framed, unframer } from './message.ts';

const IDLE_MS = 10_000;
/** Further queries are queued, and the socket is not read meanwhile. */
const MAX_PIPELINED = 32;

/** Resolves with undefined for a message that is no query. */
type QueryHandler = (message: Uint8Array) => Promise<Uint8Array | undefined>;

/** A client's TCP connection (RFC 7766): many queries at once, each answered when it is ready. */
export class Connection {
  private readonly queued: Uint8Array[] = [];
  private readonly idle: Timer;
  private pending = 0;
  private isCongested = false;
  private hasEnded = false;

  /** Closes `scope` when the connection ends. */
  constructor(
    private readonly scope: Scope,
    private readonly pipe: Pipe,
    private readonly answer: QueryHandler,
  ) {
    scope.defer(() => pipe.close());
    this.idle = new Timer(scope, () => {
      pipe.end();
      scope.close();
    });
  }

  start(): void {
    const { scope, pipe } = this;
    const unframe = unframer((message) => this.queued.push(message));
    this.idle.set(IDLE_MS);
    pipe.start({
      onData: scope.guard((bytes) => {
        unframe(bytes);
        this.advance();
      }),
      onEnd: scope.guard(() => {
        this.hasEnded = true;
        this.advance();
      }),
      onDrain: scope.guard(() => {
        this.isCongested = false;
        this.advance();
      }),
      onClose: () => scope.close(),
    });
  }

  private advance(): void {
    const { pipe, queued } = this;
    const room = this.isCongested ? 0 : MAX_PIPELINED - this.pending;
    for (const message of queued.splice(0, room)) this.scope.spawn(() => this.serve(message));
    if (queued.length > 0 || this.isCongested) pipe.pause();
    else if (this.hasEnded && this.pending === 0) pipe.end();
    else pipe.resume();
  }

  private async serve(message: Uint8Array): Promise<void> {
    this.pending++;
    this.idle.set(IDLE_MS);
    const reply = await this.scope.within(this.answer(message));
    this.pending--;
    if (!reply) return this.scope.close();
    if (!this.pipe.write(framed(reply))) this.isCongested = true;
    this.advance();
  }
}
