/** A package's folder for OpenWrt's SDK, which compiles the C with its own toolchain. */
import { posix } from 'node:path';
import type { Cpu } from '../../targets/builds.ts';
import { MAINTAINER } from '../formats/package.ts';
import { file, under, type File } from '../tree.ts';
import { template, type Contents } from './contents.ts';
import { openwrtPackages } from './openwrt.ts';

/** As OpenWrt's configuration has them. */
const CPU_SYMBOLS: Readonly<Record<Cpu['name'], string>> = {
  arm64: 'aarch64',
  arm: 'arm',
  mips: 'mips',
  mipsel: 'mipsel',
  x64: 'x86_64',
};

export function sdkFolder(contents: Contents, cpu: Cpu): File[] {
  const [pack] = openwrtPackages(contents);
  const postrm = pack.scripts.find(({ path }) => path === 'postrm')!.content.toString();
  const isNode = contents.runtimeName === 'node';
  const values: Record<string, string> = {
    VERSION: pack.version,
    RELEASE: String(pack.release),
    LICENCE: pack.licence.replace(' AND ', ' '),
    MAINTAINER,
    DESCRIPTION: pack.description,
    // Bytecode is for one CPU, but the addon compiles for any that Node runs on.
    CPUS: isNode ? '(aarch64||arm||x86_64)' : CPU_SYMBOLS[cpu.name],
    DEPENDS: pack.depends.map((name) => `+${name}`).join(' '),
    COMPILED: isNode
      ? 'weft-linux-$(if $(CONFIG_aarch64),arm64,$(if $(CONFIG_arm),arm,x64)).node'
      : 'weft',
    FOLDER: posix.dirname(contents.compiled.path),
    INSTALL: isNode ? '$(INSTALL_DATA)' : '$(INSTALL_BIN)',
    POSTRM: postrm.trimEnd().split('$').join('$$'),
  };
  const [{ content: makefile }] = template(contents, 'sdk');
  const filled = makefile.toString().replace(/@([A-Z_]+)@/g, (_, name: string) => values[name]);
  const portable = pack.files.filter(({ content }) => content !== contents.compiled.content);
  return [
    file('Makefile', filled),
    ...under('src', contents.sources()),
    ...under('files', portable),
  ];
}
