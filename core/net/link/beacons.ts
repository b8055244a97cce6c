/** Beacons, by which nodes on one cable find each other: frame type | format | public key. */
import { KEY_BYTES } from '../identity/key-text.ts';
import type { Runtime } from '../runtime.ts';
import { Timer, type Scope } from '../../kernel/scope.ts';
import { list, option, optional } from '../../util/options.ts';
import { types } from '../identity/value-types.ts';
import type { Packet } from '../../platform/packet.ts';
import { NO_PSK, credentialsFor, type Credentials } from '../secure/credentials.ts';
import { Frame } from '../secure/frames.ts';
import { Backoff } from '../../util/backoff.ts';
import { concat, equalBytes } from '../../util/bytes.ts';
import type { Claim } from './access.ts';
import type { BeaconDomain, BeaconOptions } from './communicator.ts';

const FORMAT = 1;
const KEY_OFFSET = 2;
/** A cable takes a moment to come up, so the first few beacons follow quickly. */
const BEACON_MS = { first: 100, last: 3000, growth: 1.6 };
/** The value of option `beacon` that sends beacons as well as answering them. */
const SEND_BEACONS = 2;

/** For the manifests of communicators that can broadcast. */
export const BEACON_OPTIONS = {
  device: list(types.device, [], 'The interfaces on which to look for peers.'),
  beacon: option(
    types.integer(0, 2),
    '2',
    'On those: 0 no beacons, 1 answer them, 2 also send them.',
  ),
  password: optional(
    types.text(1024),
    'What nodes must share to peer by beacons. `weft password` makes one.',
  ),
  open: option(types.boolean, '0', 'Peer with anyone on those interfaces, with no password.'),
};

/** A beacon holds nothing derived from the password, so a capture allows no offline guessing. */
export function keyInBeacon(frame: Packet): Uint8Array | undefined {
  const isBeacon = frame.at(0) === Frame.Beacon && frame.at(1) === FORMAT;
  if (!isBeacon || frame.length < KEY_OFFSET + KEY_BYTES) return undefined;
  return new Uint8Array(frame.view(KEY_OFFSET).subarray(0, KEY_BYTES));
}

export class Beaconing implements BeaconDomain {
  /** What a peer must present, if the domain has a password. */
  private readonly credentials?: Credentials;
  private readonly timer: Timer;
  private readonly backoff = new Backoff(BEACON_MS);

  constructor(
    { platform, identity }: Runtime,
    readonly scope: Scope,
    readonly options: BeaconOptions,
    broadcast: (frame: Uint8Array) => void,
  ) {
    if (options.password !== null) {
      this.credentials = credentialsFor(platform.crypto, identity.id, options.password);
    }
    const beacon = concat([Frame.Beacon, FORMAT], identity.id.key);
    this.timer = new Timer(scope, () => {
      this.timer.set(this.backoff.next() * (0.75 + platform.random() / 4));
      broadcast(beacon);
    });
    this.announce();
  }

  get answersBeacons(): boolean {
    return this.options.beacon > 0;
  }

  /** Whether this domain alone can admit a peer that nothing else lists. */
  get admitsUnlisted(): boolean {
    return !this.scope.closed && (this.options.open || this.credentials !== undefined);
  }

  /** The pre-shared key to answer under, if the domain admits a peer with this claim. */
  pskFor({ token }: Claim): Uint8Array | undefined {
    const { credentials } = this;
    if (credentials && token && equalBytes(token, credentials.token)) return credentials.psk;
    return this.options.open ? NO_PSK : undefined;
  }

  announce(): void {
    if (this.options.beacon !== SEND_BEACONS) return;
    this.backoff.reset();
    this.timer.set(0);
  }

  close(): void {
    this.scope.close();
  }
}
