/** A reliable byte stream with back-pressure and half-close. */
export interface Pipe {
  /** Reading begins only with this call. */
  start(events: PipeEvents): void;
  /** Takes ownership of the bytes. False asks the writer to wait for `onDrain`. */
  write(bytes: Uint8Array): boolean;
  /** Nothing more will be written. */
  end(): void;
  pause(): void;
  resume(): void;
  /** Aborts both directions, unless both have ended. */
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
