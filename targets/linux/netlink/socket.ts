/** Requests to the kernel, and notifications from it. */
import { closeSync, readSync, writeSync } from 'node:fs';
import { errnoName, type Addon } from '../addon.ts';
import { Descriptor } from '../descriptor.ts';
import { codeOf, errnoError } from '../files/files.ts';
import {
  Flag,
  decodeAttributes,
  decodeMessages,
  encodeMessage,
  readCString,
  readU32,
  type Message,
} from './message.ts';

export const NetlinkProtocol = { Route: 0, Netfilter: 12 } as const;

const MessageType = { Error: 2, Done: 3 } as const;
/** An error has its code and the request's header, and then attributes. */
const ERROR_BYTES = 20;
const NLMSGERR_ATTR_MSG = 1;
/** The longest datagram that the kernel sends. */
const MAX_DATAGRAM_BYTES = 32 << 10;
/** A flood of notifications must leave time for packets. */
const MAX_READS_PER_WAKEUP = 256;

let receiveBuffer: Uint8Array | undefined;

export class Netlink {
  constructor(
    private readonly addon: Addon | undefined,
    private readonly protocol: number,
  ) {}

  /** Gives the bodies of the replies, and stops reading once there are more than `limit`. */
  request(message: Message, limit = Infinity): Uint8Array[] {
    // With a socket for each request, no leftover of an earlier reply can be mistaken for this one.
    const { fd } = this.open(0);
    try {
      writeSync(fd, encodeMessage({ ...message, flags: message.flags | Flag.Request | Flag.Ack }));
      return readReplies(fd, limit);
    } finally {
      closeSync(fd);
    }
  }

  /** `groups` are the kernel's numbers. `onReadable` must read from the subscription. */
  subscribe(groups: readonly number[], onReadable: () => void): Subscription {
    const { addon, fd } = this.open(groups.reduce((bits, group) => bits | (1 << (group - 1)), 0));
    return new Subscription(addon, fd, onReadable);
  }

  private open(groups: number): { addon: Addon; fd: number } {
    const { addon } = this;
    if (!addon) throw new Error('netlink needs the addon, which is not loaded');
    const fd = addon.netlinkOpen(this.protocol, groups);
    if (fd < 0) throw netlinkError(fd, 'cannot open a netlink socket');
    return { addon, fd };
  }
}

export class Subscription extends Descriptor {
  /** Hands over the notifications that wait. Returns false if the kernel had to drop some. */
  read(onMessage: (message: Message) => void): boolean {
    let isComplete = true;
    for (let reads = 0; reads < MAX_READS_PER_WAKEUP && this.isOpen; reads++) {
      try {
        receive(this.fd).forEach(onMessage);
      } catch (error) {
        if (codeOf(error) === 'EAGAIN') break;
        isComplete = false;
      }
    }
    return isComplete;
  }
}

/** The kernel answers within the write and each read, so this never has to wait. */
function readReplies(fd: number, limit: number): Uint8Array[] {
  const bodies: Uint8Array[] = [];
  while (bodies.length <= limit) {
    for (const { type, body } of receive(fd)) {
      if (type === MessageType.Error || type === MessageType.Done) {
        throwIfFailed(body, type === MessageType.Error ? ERROR_BYTES : 4);
        return bodies;
      }
      bodies.push(body.slice());
    }
  }
  return bodies;
}

function throwIfFailed(body: Uint8Array, attributesAt: number): void {
  const result = readU32(body) | 0;
  if (result >= 0) return;
  const text = decodeAttributes(body.subarray(attributesAt))[NLMSGERR_ATTR_MSG];
  throw netlinkError(result, text && readCString(text));
}

function netlinkError(result: number, explanation?: string): Error {
  const code = errnoName(result);
  return errnoError(code, explanation ? `${explanation} (${code})` : code);
}

/** The messages are valid until the next call. */
function receive(fd: number): Message[] {
  receiveBuffer ??= new Uint8Array(MAX_DATAGRAM_BYTES);
  return decodeMessages(receiveBuffer.subarray(0, readSync(fd, receiveBuffer)));
}
