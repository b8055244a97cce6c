/** What the static program's C offers. It is in targets/native/quickjs. */
import type { Addon, Address, Result } from '../../linux/addon.ts';

type Numbers = Readonly<Record<string, number>>;

/** These are named after the system calls. Ids are 32 bits, as `id | 0`. */
interface FileCalls {
  open(path: string, flags: number, mode: number): Result;
  close(fd: number): Result;
  read(fd: number, into: Uint8Array): Result;
  pread(fd: number, into: Uint8Array, position: number): Result;
  write(fd: number, bytes: Uint8Array): Result;
  fsync(fd: number): Result;
  ftruncate(fd: number, length: number): Result;
  fchmod(fd: number, mode: number): Result;
  fchown(fd: number, uid: number, gid: number): Result;
  fstat(fd: number, into: Float64Array): Result;
  stat(path: string, followsLink: boolean, into: Float64Array): Result;
  chmod(path: string, mode: number): Result;
  chown(path: string, uid: number, gid: number): Result;
  access(path: string, mode: number): Result;
  link(from: string, to: string): Result;
  symlink(target: string, path: string): Result;
  rename(from: string, to: string): Result;
  remove(path: string, isFolder: boolean): Result;
  mkdir(path: string, mode: number): Result;
  readdir(path: string): string[] | Result;
  readlink(path: string): string | Result;
  realpath(path: string): string | Result;
}

interface SocketCalls {
  tcpListen(address: Address): Result;
  /** The connection is made once the socket is writable. `local` may be all zeros. */
  tcpConnect(remote: Address, local: Address): Result;
  unixListen(path: string): Result;
  unixConnect(path: string): Result;
  /** Both ends block, since one is for a child. */
  socketPair(fds: Int32Array): Result;
  accept(fd: number): Result;
  socketAddress(fd: number, isRemote: boolean, into: Address): Result;
  socketError(fd: number): Result;
  shutdown(fd: number): Result;
  resetOnClose(fd: number): Result;
  /** Writes to a socket or a pipe, and never blocks, whatever its mode. */
  writeSome(fd: number, bytes: Uint8Array): Result;
  /** A thread writes a line for each address to `fd`, or "!" and an error's code, and closes it. */
  lookUp(fd: number, name: string): Result;
  /** For each address of a running interface: "DEVICE ADDRESS PREFIX-LENGTH IS-LOOPBACK". */
  interfaces(): string[] | Result;
}

interface LoopCalls {
  /** `events` of 0 forgets the descriptor. */
  pollSet(fd: number, isKnown: boolean, events: number): Result;
  /** Fills up to 64 rows with a descriptor and its events. A timeout of -1 is none. */
  pollWait(rows: Int32Array, timeoutMs: number): Result;
  /** Blocks. Gives a bit for each of the two that is readable; -1 stands for no descriptor. */
  waitReadable(timeoutMs: number, first: number, second: number): number;
  /** From now on the signal writes its number, as one byte, to the socket. */
  catchSignal(signal: number, fd: number): Result;
  runJobs(): void;
  collectGarbage(): void;
  /** Set by the program, and called once its entry has been evaluated. */
  run?: () => never;
  onRejection?: (promise: object, reason: unknown, isHandled: boolean) => void;
}

interface ProcessCalls {
  /** Each string in the two lists ends in NUL. The child's descriptor i is `fds[i]`. */
  spawn(path: string, argv: Uint8Array, env: Uint8Array, count: number, fds: Int32Array): Result;
  /** The exit status, or minus the signal. Undefined while the child runs. */
  wait(pid: number): number | undefined;
  kill(pid: number, signal: number): Result;
  exit(status: number): never;
  processId(): number;
  userId(isEffective: boolean): number;
  umask(mask: number): number;
  workingFolder(): string | Result;
  setTitle(title: string): void;
  /** Writes the columns and the rows. It fails for anything but a terminal. */
  terminalSize(fd: number, into: Int32Array): Result;
  /** For standard input. It is undone as the process ends. */
  terminalSetRaw(isRaw: boolean): Result;
  strerror(errno: number): string;
}

/** From libsodium. Scalars and points have 32 bytes. */
interface Primitives {
  randomFill(bytes: Uint8Array): void;
  hasAesHardware(): boolean;
  sha256(this: void, data: Uint8Array): Uint8Array;
  sha512(this: void, data: Uint8Array): Uint8Array;
  hmacSha256(this: void, key: Uint8Array, data: Uint8Array): Uint8Array;
  /** ChaCha20-Poly1305, in place. The message ends in its tag, or in the room for it. */
  encrypt(key: Uint8Array, nonce: number, associated: Uint8Array, message: Uint8Array): void;
  decrypt(key: Uint8Array, nonce: number, associated: Uint8Array, message: Uint8Array): boolean;
  /** Undefined for a point of low order. */
  x25519(secret: Uint8Array, point: Uint8Array): Uint8Array | undefined;
  x25519Base(secret: Uint8Array): Uint8Array;
  /** The Ed25519 key for an X25519 key, if that is canonical and has one. */
  edwardsKeyOf(point: Uint8Array): Uint8Array | undefined;
  ed25519Base(scalar: Uint8Array): Uint8Array;
  ed25519Verify(key: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean;
  /** Takes 64 bytes. */
  scalarReduce(wide: Uint8Array): Uint8Array;
  scalarNegate(scalar: Uint8Array): Uint8Array;
  /** a * b + c. */
  scalarMultiplyAdd(a: Uint8Array, b: Uint8Array, c: Uint8Array): Uint8Array;
}

type AddonCalls = Omit<Addon, 'watch' | 'unwatch'>;

interface Native extends AddonCalls, FileCalls, SocketCalls, LoopCalls, ProcessCalls, Primitives {
  readonly argv: readonly string[];
  readonly environment: readonly string[];
  readonly constants: Readonly<Record<'errno' | 'files' | 'signals', Numbers>>;
  /** QuickJS' version. */
  readonly version: string;
  readonly arch: string;
  /** The text must have no lone surrogate. */
  utf8Encode(text: string): Uint8Array<ArrayBuffer>;
  utf8Decode(bytes: Uint8Array): string;
}

export const { native } = globalThis as unknown as { native: Native };
