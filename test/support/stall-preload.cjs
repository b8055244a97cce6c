/** Preloaded into a daemon. On SIGUSR2 its JavaScript thread blocks until a byte comes on standard input. */
const { readSync, writeSync } = module.require('node:fs');

process.on('SIGUSR2', () => {
  writeSync(1, 'stalled\n');
  readSync(0, Buffer.alloc(1));
  writeSync(1, 'resumed\n');
});
