import { execFileSync } from 'node:child_process';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  FACTS_SCRIPT,
  choosePackages,
  parseFacts,
  runtimeFor,
  targetOf,
} from '../../tools/weft/fleet/package-choice.ts';

const NODE = 'weft_0.1.0-r1_x86_64.ipk';
const RUNTIME = 'weft-runtime_20.20.2-r1_x86_64.ipk';
const QUICKJS = 'weft_0.1.0q-r1_x86_64.ipk';

/** A later fact replaces an earlier one. */
const machine = (facts) =>
  parseFacts(`cpu=x86_64 memoryKib=240000 freeKib=500000 ${facts}`.replaceAll(' ', '\n'));
const router = (facts = '') => machine(`arch=x86_64 opkg=1 ${facts}`);
const chosen = (facts, ...names) =>
  choosePackages(
    facts,
    names.map((name) => ({ name, bytes: name === RUNTIME ? 32e6 : 1e6 })),
  ).files;

test("the target follows OpenWrt's name for the CPU, which tells the byte order and the FPU", () => {
  const targets = {
    mips_24kc: 'openwrt-mips',
    mips_4kec: 'openwrt-mips',
    mipsel_24kc_24kf: 'openwrt-mipsel',
    mipsel_74kc: 'openwrt-mipsel',
    'arm_cortex-a7': 'openwrt-arm',
    'arm_cortex-a9_vfpv3-d16': 'openwrt-armv7',
    aarch64_generic: 'openwrt-aarch64',
  };
  for (const [arch, name] of Object.entries(targets)) {
    assert.is(targetOf(router(`arch=${arch}`)).name, name);
  }
  for (const arch of ['mipsel_mips32', 'mips64_octeonplus', 'arm_arm1176jzf-s_vfp', 'amd64']) {
    assert.throws(() => targetOf(router(`arch=${arch}`)), /no package for OpenWrt.*Weft needs/);
  }
});

test('Node is built for only where it is there, new enough, and has the memory', () => {
  assert.is(runtimeFor(router('node=v18.20.6')), 'node');
  for (const lack of [
    'node=',
    'node=v16.20.2',
    'memoryKib=120000',
    'static=1',
    'arch=mipsel_24kc_24kf',
  ]) {
    assert.is(runtimeFor(router(`node=v20.1.0 ${lack}`)), 'quickjs', lack);
  }
});

test('of a folder with both builds, a router gets the one that fits', () => {
  const both = [NODE, QUICKJS, RUNTIME, 'weft-0.1.0q-r1.apk', 'weft-0.1.0-r1.apk'];
  assert.equal(chosen(router(), ...both), [RUNTIME, NODE]);
  assert.equal(chosen(router('freeKib=83151'), ...both), [QUICKJS]);
  assert.equal(chosen(machine('arch=mips_24kc apk=1'), ...both), ['weft-0.1.0q-r1.apk']);
  assert.equal(chosen(router('node=v20.1.0'), QUICKJS), [QUICKJS]);
});

test('a Node package is not installed where it could not start', () => {
  assert.throws(() => chosen(router(), NODE), /no Node 18.20.*--runtime quickjs/);
  assert.throws(() => chosen(router('freeKib=83151'), NODE, RUNTIME), /no room for weft-runtime/);
  assert.throws(
    () => chosen(router('arch=mips_24kc'), QUICKJS),
    /no \*_mips_24kc.ipk.*openwrt-mips/,
  );
});

test('a server with no Node gets the static .deb, or its tarball without dpkg', () => {
  const files = ['weft_0.1.0q-1_amd64.deb', 'weft-0.1.0q-linux-x86_64.tar.gz'];
  assert.equal(chosen(machine('dpkg=1'), ...files), [files[0]]);
  assert.equal(chosen(machine(''), ...files), [files[1]]);
});

test('the script finds the facts of this machine', () => {
  const facts = parseFacts(execFileSync('sh', ['-ec', FACTS_SCRIPT], { encoding: 'utf8' }));
  assert.match(facts.get('node'), /^v\d+\.\d+/);
  for (const name of ['memoryKib', 'freeKib']) assert.ok(Number(facts.get(name)) > 0, name);
});

test.run();
