/** Building and loading the addon, and what its calls do with bad arguments. */
import { execFileSync, spawnSync } from 'node:child_process';
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { ADDRESS_WORDS, MAX_BATCH } from '../../targets/linux/addon.ts';
import { loadAddon } from '../../targets/node/load-addon.ts';
import { buildAddon } from '../../tools/build/addon.ts';
import { addon, addonFile, scratchFolder } from '../support/device-addon.js';
import { noise, tcpFrame } from '../support/device-packets.js';

const KEY = new Uint8Array(32);
const isRefusal = (error) => error instanceof TypeError || error instanceof RangeError;

/** Each argument is a list: a good value, then bad ones. Only the bad ones are ever tried. */
function signatures(fd, cipher, watch, entries) {
  const integer = (good, min, max) => [good, min - 1, max + 1, 0.5, NaN, 2 ** 32, '1', 1n];
  const ints = (length) => [new Int32Array(length), new Int32Array(length - 1), KEY];
  const bytes = (length) => [length, length - 1, length + 1].map((n) => new Uint8Array(n));
  const descriptor = integer(fd, 0, 2 ** 31 - 1);
  const id = integer(0, -(2 ** 31), 2 ** 31 - 1);
  const address = ints(ADDRESS_WORDS);
  const name = ['weft-test', 'x'.repeat(16), 1];
  const callback = [() => true, {}];
  const flag = [true, 1];
  const badRows = [
    [-1, 16],
    [0, -1],
    [0, 65],
    [49, 16],
    [65, 0],
    [2 ** 31 - 1, 2 ** 31 - 1],
  ];
  const tables = [[48, 16], ...badRows, [0]].map((row) => Int32Array.of(0, 16, ...row));
  const batch = [
    [new ArrayBuffer(64), new ArrayBuffer(63), new Uint8Array(64)],
    [...tables, Uint32Array.of(0, 16, 0, 16)],
    [...integer(2, 1, MAX_BATCH), 3],
  ];
  const newCipher = [['aes-256-gcm', 'aes-256-ecb', 'x'.repeat(99)], bytes(32), bytes(32)];
  const natural = integer(1, 0, 2 ** 31 - 1);
  const entryId = integer(1, 1, 2 ** 31 - 1);
  const port = integer(0, 0, 1023);
  const mtu = integer(1400, 0, 1760);
  const ipProtocol = [...integer(2, 0, 6), 0, 1, 3];
  const { socket, tun, keys, freshKeys, link, session } = entries;
  const entry = (good, ...others) => [good, ...others, cipher, {}];
  const peer = entry(link, keys, tun);
  return {
    cipherCreate: newCipher,
    cipherSeal: [[cipher, watch, {}], ...batch, integer(0, 0, 2 ** 31 - 2), natural],
    cipherOpen: [[cipher, watch, {}], ...batch, ints(2), natural],
    cipherDestroy: [[cipher, watch, {}]],
    watch: [descriptor, callback],
    unwatch: [[watch, cipher, {}]],
    addressParse: [['::1', 'x'.repeat(256), 1], integer(1, 0, 65535), address],
    addressHost: [address],
    addressPort: [address],
    udpOpen: [address],
    udpProbeGso: [descriptor],
    udpEnableGro: [descriptor],
    udpSend: [
      descriptor,
      address,
      ...batch,
      integer(0, 0, 1),
      integer(0, 0, 65535),
      integer(0, 0, 3),
    ],
    udpRead: [descriptor, address, ...batch, callback],
    tunAttach: [descriptor, name, flag],
    tunConfigure: [name, integer(1400, 0, 65535), bytes(16), integer(8, 0, 128)],
    tunRead: [descriptor, flag, ...batch, callback],
    tunWrite: [descriptor, flag, ...batch],
    privilegesLimit: [integer(0, 0, 2 ** 31 - 1)],
    privilegesSetUser: [id, id],
    privilegesRaise: [integer(0, 0, 2 ** 31 - 1)],
    processReplace: batch,
    udpLimitHops: [descriptor, integer(2, -1, 255)],
    udpSetMark: [descriptor, integer(1, 0, 2 ** 31 - 1)],
    ethernetOpen: [name, integer(0x88b5, 0x600, 0xffff), address, flag],
    netlinkOpen: [integer(0, 0, 31), integer(0, 0, 2 ** 31 - 1)],
    memoryTrim: [],
    forwarderStart: [],
    forwarderRead: [ints(ADDRESS_WORDS + 5), ...batch, callback],
    forwarderCollect: [],
    forwarderSetSwitch: [id, flag],
    forwarderClose: [entry(link)],
    deviceAddSocket: [flag, entryId, descriptor, flag],
    deviceAddTun: [mtu, entryId, descriptor, flag],
    deviceSetReading: [entry(socket, link), flag],
    deviceSetFlows: [entry(tun, socket, link), ipProtocol, ipProtocol, flag],
    keysAdd: [id, id, natural, integer(0, 0, 7), ...newCipher],
    keysAssign: [entry(freshKeys, link), peer],
    keysReserve: [entry(keys, link), integer(1, 0, 2 ** 30)],
    keysAccept: [entry(keys, link), [...integer(2, 0, MAX_BATCH), 3], ints(2)],
    peerAddLink: [entryId, port],
    peerAddSession: [entryId],
    peerSealWith: [peer, flag, entry(keys, link)],
    peerAllowUnits: [peer, integer(0, 0, 65535), natural],
    peerSent: [peer],
    linkConfigure: [entry(link, session, keys), mtu, flag],
    linkSetAddress: [entry(link, session, keys), flag, flag, entry(socket, tun, keys), address],
    sessionSetPath: [
      entry(session, link, keys),
      port,
      [...integer(8, 8, 200), 9],
      [...bytes(8), Uint8Array.of(5, 1, 0, 0, 0, 0, 0, 0)],
    ],
    flowAdd: [entryId, entry(tun, socket, link), peer, flag, ...batch],
  };
}

const addKeys = () => addon.keysAdd(1, 2, 1000, 0, 'aes-256-gcm', KEY, KEY);

/** One entry of each kind in the forwarder's table. Sockets that get nothing serve as its devices. */
function addEntries(socketFd, tunFd) {
  addon.forwarderStart();
  const entries = {
    socket: addon.deviceAddSocket(false, 1, socketFd, false),
    tun: addon.deviceAddTun(1400, 2, tunFd, false),
    keys: addKeys(),
    freshKeys: addKeys(),
    link: addon.peerAddLink(3, 0),
    session: addon.peerAddSession(4),
  };
  addon.deviceSetFlows(entries.tun, 2, 2, false);
  addon.keysAssign(entries.keys, entries.link);
  return entries;
}

function openLoopbackSocket() {
  const address = new Int32Array(ADDRESS_WORDS);
  addon.addressParse('127.0.0.1', 0, address);
  return addon.udpOpen(address);
}

test('every call refuses each wrong type and range', () => {
  const [fd, tunFd] = [openLoopbackSocket(), openLoopbackSocket()];
  const watch = addon.watch(fd, () => {});
  const entries = addEntries(fd, tunFd);
  try {
    const calls = signatures(fd, addon.cipherCreate('aes-256-gcm', KEY, KEY), watch, entries);
    assert.equal([...Object.keys(calls), 'abiVersion'].sort(), Object.keys(addon).sort());
    for (const [name, parameters] of Object.entries(calls)) {
      for (const [position, [, ...bad]] of parameters.entries()) {
        for (const value of [...bad, undefined, null]) {
          const values = parameters.map(([good], index) => (index === position ? value : good));
          assert.throws(() => addon[name](...values), isRefusal, `${name} #${position}: ${value}`);
        }
      }
    }
  } finally {
    addon.unwatch(watch);
    for (const entry of Object.values(entries)) addon.forwarderClose(entry);
    [fd, tunFd].forEach(closeSync);
  }
});

test('keys belong to one peer, and no entry is used once it is closed', () => {
  const [keys, owner, other] = [addKeys(), addon.peerAddSession(5), addon.peerAddSession(6)];
  assert.throws(() => addon.peerSealWith(owner, true, keys), /not this peer's/);
  addon.keysAssign(keys, owner);
  assert.throws(() => addon.keysAssign(keys, other), /a peer already/);
  assert.throws(() => addon.peerSealWith(other, true, keys), /not this peer's/);
  [keys, owner, other, keys].forEach((entry) => addon.forwarderClose(entry));
  assert.throws(() => addon.keysReserve(keys, 1), /closed/);
  assert.throws(() => addon.peerSent(owner), /closed/);
});

test('handles may be closed twice, but not used after', () => {
  const cipher = addon.cipherCreate('aes-256-gcm', KEY, KEY);
  const seal = (length) =>
    addon.cipherSeal(cipher, new ArrayBuffer(16), Int32Array.of(0, length), 1, 0, 16);
  assert.throws(() => seal(15), /no room/);
  addon.cipherDestroy(cipher);
  addon.cipherDestroy(cipher);
  assert.throws(() => seal(16), /closed/);

  const fd = openLoopbackSocket();
  const watch = addon.watch(fd, () => {});
  addon.unwatch(watch);
  addon.unwatch(watch);
  closeSync(fd);
  assert.throws(() => addon.watch(fd, () => {}), /bad file descriptor/);
});

test('a delivery can neither read again nor take the buffers away', () => {
  const file = join(scratchFolder, 'frame');
  writeFileSync(file, tcpFrame({ version: 6, payload: noise(300) }, 100));
  const buffer = new ArrayBuffer(200);
  const read = (deliver) => {
    const fd = openSync(file, 'r');
    try {
      addon.tunRead(fd, true, buffer, Int32Array.of(0, 200), 1, deliver);
    } finally {
      closeSync(fd);
    }
  };
  assert.throws(() => read(() => read(() => true)), /during a delivery/);
  const detach = () => Boolean(structuredClone(buffer, { transfer: [buffer] }));
  assert.throws(() => read(detach), /outside its buffer/);
});

test('an exception in a callback is an uncaught exception', () => {
  const script = `
    const module = { exports: {} };
    process.dlopen(module, ${JSON.stringify(addonFile)});
    module.exports.watch(0, () => { throw new Error('thrown ' + 'inside'); });`;
  const options = { input: 'x', encoding: 'utf8', timeout: 20_000 };
  const { status, stderr } = spawnSync(process.execPath, ['-e', script], options);
  assert.match(stderr, 'Error: thrown inside');
  assert.is(status, 1);
});

test('the addon needs no library, and of libc only what every libc has', () => {
  const readElf = (option) => execFileSync('readelf', ['-W', option, addonFile]).toString();
  assert.not.match(readElf('--dynamic'), 'NEEDED');
  const imported = [...readElf('--dyn-syms').matchAll(/GLOBAL +DEFAULT +UND (\S+)/g)].map(
    (match) => match[1],
  );
  const allowed =
    /^(napi_|uv_|EVP_|ERR_|pthread_(create|mutex_(un)?lock)$|mem(cpy|cmp|set|move)$|(calloc|free|syscall|execv|set(uid|gid|groups))$)/;
  assert.equal(
    imported.filter((name) => !allowed.test(name)),
    ['__errno_location'],
  );
});

test('a missing compiler, a missing file and another ABI are each explained', () => {
  const file = join(scratchFolder, 'other.node');
  assert.throws(() => loadAddon(file), /cannot load the addon .*other\.node.*install/);

  const source = 'void *napi_register_module_v1(void *env, void *exports) { return exports; }';
  execFileSync('cc', ['-shared', '-fPIC', '-xc', '-o', file, '-'], { input: source });
  assert.throws(() => loadAddon(file), /ABI version undefined, not \d+; rebuild/);

  const { env } = process;
  process.env = { ...env, CC: join(scratchFolder, 'no-compiler') };
  try {
    assert.throws(() => buildAddon(process.cwd(), file), /was not found; install gcc or clang/);
  } finally {
    process.env = env;
  }
});

test.run();
