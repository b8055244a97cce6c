/** Each parser of text or files: inputs that it takes, and how to call it. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as core from '../../core/index.ts';
import { destinationOf, familyOf } from '../../plugins/common/ip/header.ts';
import { IcmpErrors, icmpErrorFor } from '../../plugins/common/ip/icmp.ts';
import { RecordReader, RecordBuffers } from '../../plugins/common/stream/records.ts';
import { readList } from '../../plugins/bootstrap/list.ts';
import { AddressMap } from '../../plugins/dns/address-map.ts';
import * as dns from '../../plugins/dns/message.ts';
import { translate } from '../../plugins/dns/translate.ts';
import { readRecord } from '../../plugins/fleet/record.ts';
import { mapByPcp } from '../../plugins/nat/pcp.ts';
import { mapByPmp } from '../../plugins/nat/pmp.ts';
import { mapByUpnp } from '../../plugins/nat/upnp.ts';
import { readBlock, walk } from '../../plugins/regex/block.ts';
import { compile } from '../../plugins/regex/dfa.ts';
import { layOut } from '../../plugins/regex/layout.ts';
import { policyPattern } from '../../plugins/regex/policy.ts';
import { engineCrypto } from '../../targets/node/crypto/crypto.ts';
import { decodeBackup } from '../../tools/weft/commands/backup-file.ts';
import { formatInvitation, parseInvitation } from '../../tools/weft/commands/invitation.ts';
import { splitWords } from '../../tools/weft/console/words.ts';
import { TrackedDictionary } from '../../tools/weft/import/tracked-dictionary.ts';
import { byteText, parseCjdroute } from '../../tools/weft/import/cjdroute.ts';
import { Converter } from '../../tools/weft/import/convert.ts';
import { fromOpenwrt } from '../../tools/weft/import/openwrt.ts';
import { readGraphFile } from '../../tools/map/graph/graph-file.ts';
import { MANIFESTS } from '../../tools/weft/bundle/plugins.ts';
import { manifestOf, readDeclaration } from '../../tools/weft/sandbox/declaration.ts';
import { readPackage } from '../../tools/weft/sandbox/package.ts';
import { dumpUci, encodeUci } from '../../core/index.ts';
import { cjdroute, openwrt } from '../support/cjdns.js';
import { tcpPacket } from '../support/device-packets.js';
import { ROOT } from '../support/lab.js';
import { anyCbor, udpPacket } from '../support/town.js';

const { Packet, Prefix, fromUtf8, parseIp, utf8 } = core;
const read = (path) => readFileSync(join(ROOT, path));
const BACKUP = decodeBackup(read('test/fixtures/backup-2.json'));
const SHARED = JSON.parse(read('test/fixtures/shared-1.json'));
const stateOf = (plugin) => anyCbor(BACKUP.state.find(({ name }) => name === plugin).bytes)[1];

/** What lies behind a signature must be sound too: its signer may lie. */
const GULLIBLE = { verify: () => true, nodeIdOf: (key) => core.NodeId.fromKey(engineCrypto, key) };
const PATTERNS = ['printer/(mono|colour)\\d{1,3}', '[^a-c\\s]*\\.example|x+?', '(?:a|b)*a.\\u00e9'];
const QUERY = dns.queryFor({ type: 'AAAA', name: 'www.friend.weft' });
const UPNP = `location: http://192.0.2.1:5000/root
  <service><serviceType>urn:schemas-upnp-org:service:WANIPConnection:1</serviceType>
  <controlURL>/control</controlURL><NewExternalIPAddress>198.51.100.1</NewExternalIPAddress>`;

const asText = (parse) => (bytes) => parse(fromUtf8(bytes));
const asFile = (parse) => (bytes, folder) => {
  writeFileSync(join(folder, 'input'), bytes);
  return parse(join(folder, 'input'));
};
const convert = (dictionary) => new Converter(new TrackedDictionary(dictionary), ['eth0']);

function readConfig(bytes) {
  const file = core.readUci(bytes);
  const rewritten = core.readUci(encodeUci(file));
  const [before, after] = [file, rewritten].map((one) => JSON.stringify(dumpUci(one)));
  if (before !== after) throw new SyntaxError('it reads back as something else');
  core.checkConfig(file, MANIFESTS, engineCrypto);
}

function answerQuery(bytes) {
  if (dns.answers(bytes, QUERY)) dns.forClient(QUERY, bytes);
  dns.unframer(dns.readQuery)(bytes);
  const query = dns.readQuery(bytes);
  if (query) dns.fitDatagram(query, dns.replyTo(query, dns.Rcode.NoError));
  if (query && !query.error) dns.forUpstream(query, new Uint8Array(2));
}

function handlePacket(bytes) {
  const packet = Packet.of(bytes);
  if (!familyOf(packet)) return;
  const map = new AddressMap({ now: () => 0 }, ...['198.19.0.0/16', 'fd00::/96'].map(Prefix.parse));
  icmpErrorFor(packet, destinationOf(packet), IcmpErrors.noRoute);
  translate(packet, map);
}

/** NAT-PMP's second reply has another opcode, and names the inside port. */
const asMapReply = (bytes) =>
  Uint8Array.from(bytes).fill(0x81, 1, 2).fill(0x1d, 8, 9).fill(0x11, 9, 10);

function askGateway(map) {
  return (bytes) => {
    const ask = async (_to, _request, accept) => {
      const answer = accept(bytes) ?? accept(asMapReply(bytes));
      if (answer === undefined) throw new Error('no answer');
      return answer;
    };
    const fetch = async ({ url }) => {
      if (!/^http:\/\/192\.0\.2\.1(:\d+)?(\/|$)/.test(url)) throw new URIError(`fetched ${url}`);
      return { status: 200, body: bytes, localHost: '192.0.2.2' };
    };
    const own = {
      localHost: '192.0.2.2',
      nonce: new Uint8Array(12),
      now: () => 0,
      random: () => 0,
    };
    return map({ host: '192.0.2.1', ...own, ask, network: { fetch } }, 7441, 3600);
  };
}

/** `refusal` is the kind of error that says "bad input". Any other is a bug. */
export const PARSERS = {
  config: { samples: [BACKUP.config], parse: readConfig },
  'cjdroute.conf': {
    samples: [cjdroute('eth0')],
    parse: (bytes) => convert(parseCjdroute(byteText(bytes))),
  },
  '/etc/config/cjdns': {
    samples: [openwrt('192.0.2.1')],
    parse: (bytes) => convert(fromOpenwrt(core.readUci(bytes))),
  },
  invitation: { samples: [SHARED.invitation], parse: asText(parseInvitation) },
  "an invitation's addresses": {
    samples: ['udp://192.0.2.1:7441', 'wss://peer.example/weft'],
    parse: asText((address) =>
      parseInvitation(
        formatInvitation({ ...parseInvitation(SHARED.invitation), addresses: [address] }),
      ),
    ),
  },
  'peer address': {
    samples: ['udp://[fe80::1%eth0]:7441', 'eth://eth0/02:00:00:00:00:01', 'wss://a.example:1/b'],
    parse: asText(core.peerAddressType(MANIFESTS).parse),
  },
  multiaddr: {
    samples: [
      '/ip4/192.0.2.1/tcp/7444',
      '/dns/a.example/tcp/1/p2p/12D3KooWDpJ7As7BWAwRMfu1VU2WCqNjvq387JEYKDBj4kx6nXTN/p2p-circuit',
    ],
    parse: asText(core.peerAddressType(MANIFESTS).parse),
  },
  'public key': { samples: [SHARED.peerKey], parse: asText(core.parsePublicKey) },
  network: { samples: ['10.0.0.0/8', '2001:db8::1.2.3.4/128'], parse: asText(Prefix.parse) },
  policy: {
    samples: ['198.51.100.0/24:80-443,8080', '[2001:db8::]/32:!25'],
    parse: asText((rule) => policyPattern([rule])),
  },
  pattern: {
    samples: PATTERNS,
    parse: asText((text) => layOut(compile(text), engineCrypto.sha256)),
  },
  'regex block': {
    samples: PATTERNS.map((text) => layOut(compile(text), engineCrypto.sha256).blocks[0].data),
    parse: (bytes) => readBlock(bytes) && walk(readBlock(bytes), [...utf8('printer/mono1')], 0),
  },
  CBOR: { samples: BACKUP.state.map(({ bytes }) => bytes), parse: anyCbor },
  'peer list': {
    samples: [Buffer.from(SHARED.peerList, 'base64')],
    parse: (bytes) => readList(GULLIBLE, undefined, bytes),
    refusal: Error,
  },
  'fleet record': { samples: stateOf('fleet'), parse: (bytes) => readRecord(GULLIBLE, {}, bytes) },
  contact: {
    samples: stateOf('sampling').contacts,
    parse: (bytes) => core.Contact.read(engineCrypto, bytes),
  },
  stream: {
    samples: [new RecordBuffers().encode([1, 30, 300].map(Packet.allocate))],
    parse(bytes) {
      const reader = new RecordReader(scratch, { onFrames() {}, onSignal() {} });
      if (reader.read(bytes.subarray(0, 7))) reader.read(bytes.subarray(7));
    },
  },
  DNS: {
    samples: [QUERY.bytes, dns.replyTo(QUERY, 0), dns.framed(QUERY.bytes)],
    parse: answerQuery,
  },
  IP: {
    samples: [
      udpPacket(parseIp('fd00::c000:201'), parseIp('2001:db8::1')),
      udpPacket(parseIp('192.0.2.1'), parseIp('198.19.0.1')),
      ...[4, 6].map((version) => tcpPacket({ version, payload: Buffer.alloc(9) })),
    ],
    parse: handlePacket,
  },
  'NAT-PMP': {
    samples: [Buffer.from('0080000000000001c633640100000e10', 'hex')],
    parse: askGateway(mapByPmp),
    refusal: Error,
  },
  PCP: {
    samples: [
      Buffer.from(
        `0281000000000e10${'00'.repeat(28)}110000001d111d11${'00'.repeat(10)}ffffc6336401`,
        'hex',
      ),
    ],
    parse: askGateway(mapByPcp),
    refusal: Error,
  },
  UPnP: { samples: [UPNP], parse: askGateway(mapByUpnp), refusal: Error },
  backup: { samples: [read('test/fixtures/backup-1.json')], parse: decodeBackup },
  "a plugin's manifest": {
    samples: [read('examples/chat/manifest.json'), read('examples/health/manifest.json')],
    parse: asText((json) => manifestOf(readDeclaration(json))),
  },
  "a plugin's package": {
    samples: [BACKUP.plugins[0].bytes],
    parse: asFile((path) => readPackage(path, [])),
  },
  graph: {
    samples: [
      '{"nodes":3,"edges":[[0,1],[1,2]]}',
      '{"created":1,"nodes":[{"id":"a","version":1},{"id":"b"}],"edges":[{"sourceID":"a","targetID":"b"}]}',
    ],
    parse: asFile(readGraphFile),
  },
  'console line': {
    samples: [`config set a.b 'c d' "e\\"f" g\\ h # i`],
    parse: asText(splitWords),
  },
};

const scratch = new RecordBuffers();
