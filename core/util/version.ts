import { version as packageVersion } from '../../package.json';

export const VERSION: string = packageVersion;

export interface VersionRange {
  readonly version: number;
  /** The oldest version that the node still speaks. */
  readonly oldest: number;
}

/** The wire protocol. */
export const PROTOCOL: VersionRange = { version: 2, oldest: 1 };
export const PLUGIN_API_VERSION = 1;
export const CONFIG_VERSION = 1;
export const CONTROL_API_VERSION = 1;

/** The newest version that both speak. */
export function commonVersion(ours: VersionRange, theirs: VersionRange): number | undefined {
  const version = Math.min(ours.version, theirs.version);
  return version >= Math.max(ours.oldest, theirs.oldest) ? version : undefined;
}

export function describeMismatch(ours: VersionRange, theirs: VersionRange): string {
  const spell = ({ oldest, version }: VersionRange): string =>
    oldest === version ? `version ${version}` : `versions ${oldest} to ${version}`;
  const outdated = ours.version < theirs.version ? 'this node' : 'the other node';
  return `it speaks protocol ${spell(theirs)} and this node ${spell(ours)}; upgrade ${outdated}`;
}
