/** Which C files make the static program, and with which flags. The SDK's Makefile follows it too. */
import { join } from 'node:path';
import { readTree } from '../../../firmware/tree.ts';
import type { Cpu } from '../../../targets/builds.ts';
import { SOURCE_FOLDER } from '../addon.ts';

export interface Folders {
  readonly quickjs: string;
  readonly libsodium: string;
  readonly weft: string;
}

export interface Group {
  readonly folder: keyof Folders;
  readonly sources: readonly string[];
  readonly flags: readonly string[];
}

/** Nothing unwinds, and the linker drops every function that is never called. */
export const COMPILE_FLAGS = [
  '-std=gnu11',
  '-D_GNU_SOURCE',
  '-ffunction-sections',
  '-fdata-sections',
  '-fno-asynchronous-unwind-tables',
  '-fno-unwind-tables',
  '-fno-pic',
  '-fno-pie',
  '-fomit-frame-pointer',
  '-g0',
];
export const LINK_FLAGS = ['-static', '-no-pie', '-s', '-Wl,--gc-sections', '-Wl,-z,noexecstack'];
export const LIBRARIES = ['-lm', '-lpthread'];

export const ENGINE: Group = {
  folder: 'quickjs',
  sources: ['quickjs.c', 'libregexp.c', 'libunicode.c', 'dtoa.c'],
  flags: ['-Os', '-w', '-DNDEBUG', '-funsigned-char', '-fwrapv'],
};

/** These touch every byte of traffic, so they are compiled for speed. */
const PACKET_CIPHERS = [
  'crypto_aead/aes256gcm/aead_aes256gcm.c',
  'crypto_aead/aes256gcm/aesni/aead_aes256gcm_aesni.c',
  'crypto_aead/aes256gcm/armcrypto/aead_aes256gcm_armcrypto.c',
  'crypto_aead/chacha20poly1305/aead_chacha20poly1305.c',
  'crypto_onetimeauth/poly1305/donna/poly1305_donna.c',
  'crypto_onetimeauth/poly1305/onetimeauth_poly1305.c',
  'crypto_onetimeauth/poly1305/sse2/poly1305_sse2.c',
  'crypto_stream/chacha20/dolbeau/chacha20_dolbeau-avx2.c',
  'crypto_stream/chacha20/dolbeau/chacha20_dolbeau-ssse3.c',
  'crypto_stream/chacha20/ref/chacha20_ref.c',
  'crypto_stream/chacha20/stream_chacha20.c',
];

const OTHER_PRIMITIVES = [
  'crypto_auth/hmacsha256/auth_hmacsha256.c',
  'crypto_core/ed25519/core_ed25519.c',
  'crypto_core/ed25519/ref10/ed25519_ref10.c',
  'crypto_hash/sha256/cp/hash_sha256_cp.c',
  'crypto_hash/sha512/cp/hash_sha512_cp.c',
  'crypto_scalarmult/curve25519/ref10/x25519_ref10.c',
  'crypto_scalarmult/curve25519/scalarmult_curve25519.c',
  'crypto_scalarmult/ed25519/ref10/scalarmult_ed25519_ref10.c',
  'crypto_sign/ed25519/ref10/open.c',
  'crypto_sign/ed25519/ref10/sign.c',
  'crypto_verify/verify.c',
  'randombytes/randombytes.c',
  'randombytes/sysrandom/randombytes_sysrandom.c',
  'sodium/core.c',
  'sodium/runtime.c',
  'sodium/utils.c',
];

const X86_HEADERS = ['MM', 'EMM', 'PMM', 'TMM', 'SMM', 'WMM', 'AVX', 'AVX2'];

/** What libsodium's `configure` would find. It picks among the instruction sets as it starts. */
function sodiumDefines({ name, isBigEndian }: Cpu): string[] {
  const ofCpu: Partial<Record<Cpu['name'], string[]>> = {
    x64: ['TI_MODE', 'CPUID', 'AVX_ASM', ...X86_HEADERS.map((one) => `${one}INTRIN_H`)],
    arm64: ['TI_MODE', 'ARMCRYPTO', 'SYS_AUXV_H', 'GETAUXVAL'],
  };
  const features = ['WEAK_SYMBOLS', 'INLINE_ASM', 'EXPLICIT_BZERO', ...(ofCpu[name] ?? [])];
  return [
    '-DCONFIGURED=1',
    '-DSODIUM_STATIC',
    `-DNATIVE_${isBigEndian ? 'BIG' : 'LITTLE'}_ENDIAN`,
    ...features.map((feature) => `-DHAVE_${feature}`),
  ];
}

export function sodiumGroups(cpu: Cpu): Group[] {
  const flags = [
    '-w',
    '-DNDEBUG',
    '-fno-strict-aliasing',
    '-fno-strict-overflow',
    ...sodiumDefines(cpu),
  ];
  return [
    { folder: 'libsodium', sources: PACKET_CIPHERS, flags: ['-O2', ...flags] },
    { folder: 'libsodium', sources: OTHER_PRIMITIVES, flags: ['-Os', ...flags] },
  ];
}

export function weftGroup(root: string, cpu: Cpu): Group {
  const sources = readTree(join(root, SOURCE_FOLDER))
    .map(({ path }) => path)
    .filter((path) => path.endsWith('.c') && !/^(node|bytecode)\//.test(path));
  return { folder: 'weft', sources, flags: ['-O2', '-Wall', '-Wextra', ...sodiumDefines(cpu)] };
}

export function includeFlags({ quickjs, libsodium, weft }: Folders): string[] {
  const libraries = [quickjs, `${libsodium}/include`, `${libsodium}/include/sodium`];
  return [...libraries.flatMap((folder) => ['-isystem', folder]), '-iquote', `${weft}/quickjs`];
}
