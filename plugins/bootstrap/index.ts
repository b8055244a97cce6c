import { definePlugin } from '../../core/index.ts';
import { manifest } from './manifest.ts';
import { SavedState } from './saved-state.ts';
import { PeerSelector } from './peer-selector.ts';
import { serve } from './server.ts';

export const bootstrap = definePlugin(manifest, async (context) => {
  const state = new SavedState(context);
  const serving = context.options.listen.length > 0 ? await serve(context, state) : undefined;
  const selector =
    context.sections.peer_list.length > 0 ? new PeerSelector(context, state) : undefined;
  context.describe(() => {
    const parts = [serving?.() ?? [], selector?.describe() ?? []].flat();
    return parts.join('; ') || 'it has neither `listen` nor a `peer_list`';
  });
});
