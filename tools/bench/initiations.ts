/** A member that floods its neighbour with handshakes, for handshakes.ts: HOST PORT KEY PASSWORD STATE_DIR. */
import { createSocket } from 'node:dgram';
import {
  NodeId,
  Packet,
  WeftNode,
  checkConfig,
  generateSecret,
  parsePublicKey,
  parseUci,
} from '../../core/index.ts';
import type { Endpoint } from '../../core/net/link/communicator.ts';
import { LabelPath } from '../../core/net/mesh/switch.ts';
import { credentialsFor, type Credentials } from '../../core/net/secure/credentials.ts';
import type { ReturnPath } from '../../core/net/secure/frames.ts';
import { Initiation } from '../../core/net/secure/initiation.ts';
import type { SecureLayer } from '../../core/net/secure/layer.ts';
import type { TrafficKeys } from '../../core/net/secure/traffic-keys.ts';
import { nodePlatform } from '../../targets/node/platform.ts';
import { eventually } from '../lab/lab.ts';
import { section } from '../sim/section.ts';
import { MANIFESTS, PLUGINS } from '../weft/bundle/plugins.ts';
import { installedDrivers } from '../weft/engines/drivers.ts';

/** More than the table of sessions holds. */
const KEYS = 1100;
/** Each port has a budget, and so many use up the budget of all. */
const PORTS = 32;
/** Each layer gets an initiation from each of `PORTS` callers so often: 1,000 a second. */
const INTERVAL_MS = 32;
const UNKNOWN_PROTOCOL = 200;

const [host, port, public_key, password, stateFolder] = process.argv.slice(2);
const platform = nodePlatform(undefined, stateFolder, installedDrivers());
const { crypto } = platform;
const victim = NodeId.fromKey(crypto, parsePublicKey(public_key))!;
const keys = Array.from({ length: KEYS }, () => crypto.privateKey(generateSecret(platform)));

const node = new WeftNode({ platform, secret: generateSecret(platform), plugins: PLUGINS });
const sections = [
  section('peer', null, { address: `udp://${host}:${port}`, public_key, password }),
  section('plugin', 'tun', { enabled: '0' }),
];
await node.apply(checkConfig(parseUci(sections.join('\n')), MANIFESTS, crypto).config);
const link = await eventually('the link', () => node.links.to(victim.address));

// Links stay unconfirmed, which fills the table of handshakes. Sessions fill their own.
const endpoints = Array.from({ length: PORTS }, openEndpoint);
flood(node.links.layer, endpoints, credentialsFor(crypto, victim, password), () => {});
const paths = endpoints.map(() => new LabelPath(node.mesh.fabric, [link.port]));
flood(node.mesh.sessions.layer, paths, undefined, confirm);
console.log('flooding');

/** A caller repeats its initiation until it is answered, and then takes the next key. */
function flood<P extends ReturnPath>(
  layer: SecureLayer<P>,
  callers: readonly P[],
  credentials: Credentials | undefined,
  onKeys: (keys: TrafficKeys, path: P) => void,
): void {
  let made = 0;
  for (const path of callers) {
    const begin = (): Initiation<P> => {
      const noise = { ...layer.noise, staticKey: keys[made++ % KEYS] };
      const disguised = Object.create(layer, { noise: { value: noise } }) as SecureLayer<P>;
      return new Initiation(disguised, victim, credentials, {
        onKeys(trafficKeys) {
          onKeys(trafficKeys, path);
          trafficKeys.destroy();
          restart();
        },
        onRefused: restart,
      });
    };
    const restart = (): void => {
      initiation.cancel();
      initiation = begin();
    };
    let initiation = begin();
    node.runtime.scope.every(INTERVAL_MS, () => initiation.send(path));
  }
}

function confirm(trafficKeys: TrafficKeys, path: LabelPath): void {
  const packets = [Packet.of([UNKNOWN_PROTOCOL])];
  if (trafficKeys.seal(packets)) path.send(packets);
}

function openEndpoint(): Endpoint {
  const socket = createSocket('udp4');
  const endpoint: Endpoint = {
    name: `udp://${host}:${port}`,
    origin: host,
    isOpen: true,
    send(packets) {
      for (const packet of packets) socket.send(packet.view(), Number(port), host);
    },
  };
  socket.on('message', (bytes) => node.links.layer.receive([Packet.of(bytes)], endpoint));
  return endpoint;
}
