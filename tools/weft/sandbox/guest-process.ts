/**
 * On QuickJS a plugin runs in a child of the same program, which seccomp confines. Native code has
 * no WebAssembly round it, and only a process can be stopped wherever it loops.
 *
 * A frame is a byte for its type, three for its length, and UTF-8. The child is
 * targets/native/quickjs/guest.c. It answers each frame with a `Done`, which holds the verdict.
 */
import {
  NO_BYTES,
  concat,
  fromUtf8,
  readUint32,
  utf8,
  type PluginContext,
} from '../../../core/index.ts';
import { timesOfProcess } from '../../../targets/linux/files/process-stat.ts';
import { spawn, type ChildProcess } from '../../../targets/quickjs/library/child_process.ts';
import type { FromGuestHost, Guest, LaunchGuest, RunningGuest } from './guest-host.ts';
import { GuestLimits, MAX_MESSAGE_LENGTH, TOO_LONG, WATCHDOG } from './guest-limits.ts';

const Frame = { Code: 0, Message: 1, Failure: 2, Done: 3 } as const;
const HEADER_BYTES = 4;
const MAX_FRAME_BYTES = 3 * MAX_MESSAGE_LENGTH;
/** The plugin has stopped reading if this much waits for it. */
const MAX_UNREAD_BYTES = 4 << 20;
const MS_PER_TICK = 10;

export const launchGuest: LaunchGuest = (...args) => new GuestProcess(...args);

class GuestProcess implements RunningGuest {
  private readonly child: ChildProcess;
  private readonly limits = new GuestLimits();
  private received = NO_BYTES;
  private sentFrames = 0;
  private doneFrames = 0;
  private verdict = false;

  constructor(
    private readonly context: PluginContext,
    { code, memoryMib }: Guest,
    private readonly onMessage: (message: FromGuestHost) => void,
  ) {
    const child = (this.child = spawn('/proc/self/exe', [String(memoryMib)], {
      argv0: 'weft-sandbox',
      env: {},
      stdio: ['pipe', 'pipe', 'ignore'],
    }));
    context.scope.defer(() => {
      child.kill('SIGKILL');
      child.stdout?.destroy();
    });
    child.on('error', ({ message }: Error) => this.fail(`QuickJS did not start: ${message}`));
    child.on('close', () => this.fail('its process ended'));
    child.stdin?.on('error', () => {});
    child.stdout?.on('error', () => {}).on('data', (chunk: Uint8Array) => this.onData(chunk));
    this.send(Frame.Code, code);
    this.startWatchdog();
  }

  post(json: string): void {
    this.send(Frame.Message, json);
  }

  ask(json: string, deadline: number): boolean {
    this.post(json);
    const question = this.sentFrames;
    while (this.doneFrames < question) {
      if (!this.child.stdout?.readWithin(deadline - this.context.now())) return false;
    }
    return this.verdict;
  }

  /** No process is used twice. */
  markUnusable(): void {}

  private fail(failure: string): void {
    this.child.stdout?.destroy();
    this.onMessage({ failure });
  }

  private send(type: number, text: string): void {
    const { stdin } = this.child;
    const frame = concat(new Uint8Array(HEADER_BYTES), utf8(text));
    new DataView(frame.buffer).setUint32(0, (type << 24) | (frame.length - HEADER_BYTES));
    this.sentFrames++;
    stdin?.write(frame);
    if (stdin && stdin.writableLength > MAX_UNREAD_BYTES) this.fail('it does not keep up');
  }

  private onData(chunk: Uint8Array): void {
    this.received = concat(this.received, chunk);
    while (this.received.length >= HEADER_BYTES && !this.context.scope.closed) {
      const { received } = this;
      const length = readUint32(received, 0) & 0xffffff;
      if (length > MAX_FRAME_BYTES) return this.fail(TOO_LONG);
      if (received.length < HEADER_BYTES + length) return;
      this.received = received.subarray(HEADER_BYTES + length);
      this.onFrame(received[0], fromUtf8(received.subarray(HEADER_BYTES, HEADER_BYTES + length)));
    }
  }

  private onFrame(type: number, text: string): void {
    if (type === Frame.Done && this.doneFrames < this.sentFrames) {
      this.doneFrames++;
      this.verdict = text === '1';
      return;
    }
    const failure = type === Frame.Message ? this.limits.chargeMessage(text) : text;
    if (failure === undefined) this.onMessage({ json: text });
    else this.fail(failure);
  }

  /** The kernel counts the time, since the child's word cannot be trusted. */
  private startWatchdog(): void {
    let [seen, busy, chargedMs] = [0, 0, 0];
    this.context.scope.every(WATCHDOG.everyMs, () => {
      busy = this.doneFrames === seen && seen < this.sentFrames ? busy + 1 : 0;
      seen = this.doneFrames;
      const usedMs = this.cpuMs() ?? chargedMs;
      const failure = this.limits.chargeCpu(usedMs - chargedMs);
      chargedMs = usedMs;
      if (busy > WATCHDOG.maxBusy) this.fail(WATCHDOG.cause);
      else if (failure) this.fail(failure);
    });
  }

  /** Undefined once the child is gone. */
  private cpuMs(): number | undefined {
    const { pid } = this.child;
    const times = pid === undefined ? undefined : timesOfProcess(pid);
    return times && MS_PER_TICK * times.cpu;
  }
}
