/** Bytes both ways, in order, each way with back-pressure and an end of its own. */
export interface Pipe {
  /** Nothing is read before this. */
  start(events: PipeEvents): void;
  /** Keeps the bytes. False asks the writer to wait for `onDrain`. */
  write(bytes: Uint8Array): boolean;
  /** Nothing more will be written. */
  end(): void;
  pause(): void;
  resume(): void;
  /** Breaks off both ways, unless both have ended. */
  close(): void;
}

export interface PipeEvents {
  /** The bytes may be kept. */
  onData(this: void, bytes: Uint8Array): void;
  onEnd(this: void): void;
  onDrain(this: void): void;
  /** With no error, both ways ended and all was delivered. */
  onClose(this: void, error?: string): void;
}
