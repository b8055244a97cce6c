/** A stand-in for OpenWrt's SDK, which calls a Makefile's definitions in the SDK's order. */
import { mkdtempSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const RULES = `INCLUDE_DIR = $(TOPDIR)
PKG_BUILD_DIR = $(TOPDIR)/build
CP = cp -pR
INSTALL_DIR = install -d
INSTALL_BIN = install -m755
INSTALL_DATA = install -m644
`;

const PACKAGE = `export POSTRM = $(Package/weft/postrm)
all:
\tcp -R src $(PKG_BUILD_DIR)
\t$(Build/Compile)
\tmkdir $(TOPDIR)/root
\t$(call Package/weft/install,$(TOPDIR)/root)
\tprintf "%s\\n" "$$POSTRM" >$(TOPDIR)/postrm
`;

/** Gives the result of `make`, with the paths of the package's root and of its postrm. */
export async function makeWithSdk(lab, makefile, compiler) {
  const top = mkdtempSync(join(lab.folder, 'sdk-'));
  writeFileSync(join(top, 'rules.mk'), RULES);
  writeFileSync(join(top, 'package.mk'), PACKAGE);
  const variables = [`TOPDIR=${top}`, `TARGET_CC=${compiler}`];
  const result = await lab.loopback.run('make', '-s', '-C', dirname(makefile), ...variables);
  return { ...result, root: join(top, 'root'), postrm: join(top, 'postrm') };
}
