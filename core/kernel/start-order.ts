import { UsageError } from '../util/errors.ts';
import { PLUGIN_API_VERSION } from '../util/version.ts';
import type { Manifest } from './manifest.ts';

/**
 * Puts each plugin after those that it requires. Throws a UsageError, whose cause is the name of
 * the plugin at fault, for a missing service, a service with two providers, or a cycle.
 */
export function startOrder(enabled: readonly Manifest[], bundled: readonly Manifest[]): Manifest[] {
  const providers = new Map<string, Manifest>();
  for (const manifest of enabled) {
    if (manifest.api > PLUGIN_API_VERSION) {
      const problem = `needs plugin API ${manifest.api}, and this Weft has ${PLUGIN_API_VERSION}.`;
      reject(manifest, problem);
    }
    for (const service of manifest.provides ?? []) {
      const rival = providers.get(service);
      if (rival) {
        reject(manifest, `provides "${service}", and so does "${rival.name}". Disable one.`);
      }
      providers.set(service, manifest);
    }
  }

  const ordered = new Set<Manifest>();
  const visit = (manifest: Manifest, chain: readonly Manifest[]): void => {
    if (ordered.has(manifest)) return;
    if (chain.includes(manifest)) {
      const cycle = [...chain.slice(chain.indexOf(manifest)), manifest].map(({ name }) => name);
      reject(manifest, `depends on itself: ${cycle.join(' -> ')}.`);
    }
    for (const service of manifest.requires ?? []) {
      const provider = providers.get(service);
      if (!provider) reject(manifest, `requires "${service}". ${remedyFor(service, bundled)}`);
      visit(provider, [...chain, manifest]);
    }
    ordered.add(manifest);
  };
  for (const manifest of enabled) visit(manifest, []);
  return [...ordered];
}

function remedyFor(service: string, bundled: readonly Manifest[]): string {
  const provider = bundled.find(({ provides }) => provides?.some((name) => name === service));
  return provider ? `Enable plugin "${provider.name}".` : 'No plugin in this build provides it.';
}

function reject({ name }: Manifest, problem: string): never {
  throw new UsageError(`plugin "${name}" ${problem}`, { cause: name });
}
