/**
 * A shortcut does not confer membership: it lasts only while its far end can also be reached
 * through the mesh. Session frames prove that, because they never travel over a shortcut.
 */
import type { Link } from '../link/link.ts';
import type { Scope } from '../../kernel/scope.ts';
import type { Session } from './session.ts';
import type { LabelPath } from './switch.ts';

const INTERVAL_MS = 500;
/** With the interval in which the last frame came, a shortcut outlives the mesh path by 2.5 s. */
const MAX_SILENT_INTERVALS = 4;

interface ShortcutHost {
  session(): Session;
  /** The router's path through relays, if it has one. */
  path(): LabelPath | undefined;
  onCutOff(): void;
}

/** Checks until the link ends, or is a shortcut no longer. */
export function checkShortcut(scope: Scope, link: Link, host: ShortcutHost): void {
  let receivedAt = host.session().receivedAt;
  let silentIntervals = 0;
  scope.every(INTERVAL_MS, () => {
    if (!link.isShortcut) return scope.close();
    const session = host.session();
    silentIntervals = session.receivedAt > receivedAt ? 0 : silentIntervals + 1;
    receivedAt = session.receivedAt;
    if (silentIntervals >= MAX_SILENT_INTERVALS) return host.onCutOff();
    if (silentIntervals === 0) return;

    const path = host.path();
    const back = session.recentReturnPath;
    if (path) session.probe(path);
    // The far end may know a path that still works.
    if (back && (!path || silentIntervals > 1)) session.probe(back);
  });
}
