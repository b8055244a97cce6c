import { UsageError } from '../util/errors.ts';
import { NodeId } from '../net/identity/identity.ts';
import { parsePublicKey } from '../net/identity/key-text.ts';
import type { Manifest } from '../kernel/manifest.ts';
import { MAX_LINKS } from '../net/link/links.ts';
import type { Crypto } from '../platform/platform.ts';
import type { UciSection } from '../config/uci/index.ts';
import type { ValueType } from '../util/options.ts';
import type { SectionReader } from '../config/section-reader.ts';
import { MAX_PEER_ADDRESSES, PASSWORD_OPTIONS, peerOptions } from './sections.ts';
import type { PasswordConfig, PeerConfig } from '../net/link/config.ts';

/** The addresses that some plugin in the bundle can dial. */
export function peerAddressType(manifests: readonly Manifest[]): ValueType<string> {
  const forms = manifests.flatMap((manifest) => manifest.dials ?? []);
  const name = forms.map((form) => form.name).join(', ');
  return {
    name,
    parse(text) {
      const form = forms.find(({ prefix }) => text.startsWith(prefix));
      if (form) return form.parse(text);
      throw new UsageError(
        `no plugin in this build dials "${text}". Known forms: ${name || 'none'}`,
      );
    },
  };
}

/** Sections with the same key make one peer with several addresses. */
export function readPeers(
  reader: SectionReader,
  sections: readonly UciSection[],
  manifests: readonly Manifest[],
  crypto: Crypto,
): PeerConfig[] {
  const declared = peerOptions(peerAddressType(manifests));
  const peers = new Map<string, PeerConfig>();
  for (const section of withinLimit(reader, sections)) {
    const problemsBefore = reader.problems.length;
    const values = reader.read(declared, section);
    if (reader.problems.length > problemsBefore) continue;
    const id = NodeId.fromKey(crypto, parsePublicKey(values.public_key));
    if (!id) {
      const line = section.options.get('public_key')?.line ?? section.line;
      const problem = 'it gives no address in fc00::/8; copy it again from `weft id`';
      reader.addProblem(line, `public_key: ${problem}`);
      continue;
    }
    const prior = peers.get(id.address);
    const user = values.user ?? prior?.user;
    const password = values.password ?? prior?.password;
    if (user !== (prior?.user ?? user) || password !== (prior?.password ?? password)) {
      reader.addProblem(
        section.line,
        'an earlier section gives this peer another user or password.',
      );
    }
    const addresses = [...new Set([...(prior?.addresses ?? []), ...values.address])];
    if (addresses.length > MAX_PEER_ADDRESSES) {
      reader.addProblem(section.line, `a peer has at most ${MAX_PEER_ADDRESSES} addresses.`);
    }
    const rateLimit = values.rate_limit ?? prior?.rateLimit;
    peers.set(id.address, { id, addresses, user, password, rateLimit });
  }
  return [...peers.values()];
}

export function readPasswords(
  reader: SectionReader,
  sections: readonly UciSection[],
): PasswordConfig[] {
  return withinLimit(reader, sections).map((section) => {
    const { user, password, rate_limit } = reader.read(PASSWORD_OPTIONS, section);
    return { user: user ?? undefined, password, rateLimit: rate_limit ?? undefined };
  });
}

function withinLimit(
  reader: SectionReader,
  sections: readonly UciSection[],
): readonly UciSection[] {
  const excess = sections.at(MAX_LINKS);
  if (excess) {
    reader.addProblem(excess.line, `there may be at most ${MAX_LINKS} ${excess.type} sections.`);
  }
  return sections.slice(0, MAX_LINKS);
}
