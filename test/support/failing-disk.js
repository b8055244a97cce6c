/**
 * Loaded before the command. It counts each change to the disk, and at number FAIL_AT does FAIL_BY:
 * it is killed just after that change, or fails from there on with that error. A write is cut in half.
 */
import fs from 'node:fs';

const { FAIL_AT, FAIL_BY } = process.env;
const CALLS = {
  openSync: (_path, flags) => String(flags).startsWith('w'),
  writeFileSync: () => true,
  symlinkSync: () => true,
  linkSync: () => true,
  renameSync: () => FAIL_BY !== 'ENOSPC',
  rmSync: (path) => FAIL_BY !== 'ENOSPC' && fs.lstatSync(path, { throwIfNoEntry: false }),
};
let changes = 0;

for (const [name, isChange] of Object.entries(CALLS)) {
  const call = fs[name];
  fs[name] = (...args) => {
    if (!isChange(...args) || ++changes < Number(FAIL_AT)) return call(...args);
    if (name === 'writeFileSync') call(args[0], args[1].slice(0, args[1].length >> 1));
    else if (FAIL_BY === 'SIGKILL') call(...args);
    if (FAIL_BY === 'SIGKILL') process.kill(process.pid, FAIL_BY);
    throw Object.assign(new Error(FAIL_BY), { code: FAIL_BY });
  };
}
