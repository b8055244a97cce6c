import { definePlugin } from '../../core/index.ts';
import { manifest } from './manifest.ts';
import { Memory } from './memory.ts';
import { Seeker } from './seeker.ts';
import { serve } from './server.ts';

export const bootstrap = definePlugin(manifest, async (context) => {
  const memory = new Memory(context);
  const serving = context.options.listen.length > 0 ? await serve(context, memory) : undefined;
  const seeker = context.sections.peer_list.length > 0 ? new Seeker(context, memory) : undefined;
  context.describe(() => {
    const parts = [serving?.() ?? [], seeker?.describe() ?? []].flat();
    return parts.join('; ') || 'it has neither `listen` nor a `peer_list`';
  });
});
