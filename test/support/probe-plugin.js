/** A sandboxed plugin whose command `probe run NAME` runs one of the functions in `cases`. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { NODE_WEFT, json } from './lab.js';

export async function installProbe(lab, router, capabilities, cases) {
  const folder = join(lab.folder, 'probe');
  const name = { type: 'text', help: '', required: true };
  const commands = { run: { summary: '', args: { name } } };
  const manifest = { name: 'probe', api: 1, summary: '', capabilities, commands };
  const source = Object.entries(cases).map(([key, run]) => `${key}: ${run}`);
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'manifest.json'), JSON.stringify(manifest));
  writeFileSync(
    join(folder, 'index.ts'),
    `const __name = (f) => f; const cases = { ${source.join()} };
    export default (weft) => weft.handle('run', ({ name }) => cases[name](weft));`,
  );
  await lab.loopback.output(...NODE_WEFT, 'plugin', 'build', folder, '--out', `${folder}.weft`);
  await json(router, 'plugin', 'install', `${folder}.weft`, '--grant', 'all');
  return (key) => router.call({ name: 'probe run' }, { name: key });
}
