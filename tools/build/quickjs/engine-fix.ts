/**
 * The one change to QuickJS. Its collector does not follow a closure to a variable in a suspended
 * async function or generator, so it frees one that waits for just that closure. Later versions trace
 * that edge. Here such a variable is left unmarked, which makes it a root until the function goes on.
 */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const BEFORE = `for(sp = sf->arg_buf; sp < sf->cur_sp; sp++)
            JS_MarkValue(rt, *sp, mark_func);`;

const AFTER = `for(sp = sf->arg_buf; sp < sf->cur_sp; sp++) {
            bool is_captured = false;
            for(int i = 0; i < sf->var_ref_count; i++)
                is_captured |= sf->var_refs[i] && sf->var_refs[i]->pvalue == sp;
            if (!is_captured)
                JS_MarkValue(rt, *sp, mark_func);
        }`;

export function fixEngine(folder: string): void {
  const path = join(folder, 'quickjs.c');
  const parts = readFileSync(path, 'utf8').split(BEFORE);
  if (parts.length !== 2) throw new Error(`${path} is not the version that Weft's fix is for`);
  writeFileSync(path, parts.join(AFTER));
}
