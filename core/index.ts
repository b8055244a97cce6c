/** The one entry to the core, for plugins, targets and tools. Ordered by folder, lowest layer first. */

export * from './util/backoff.ts';
export * from './util/bytes.ts';
export { decode, encode, field, type Schema } from './util/cbor.ts';
export * from './util/checksum.ts';
export type * from './util/clock.ts';
export * from './util/errors.ts';
export { largestShare } from './util/fair-share.ts';
export * from './util/host-port.ts';
export * from './util/lru-map.ts';
export { atMost, list, option, optional, required, requiredList } from './util/options.ts';
export type { Option, Options, Values, ValueType } from './util/options.ts';
export * from './util/prefix.ts';
export * from './util/reconcile.ts';
export * from './util/shuffle.ts';
export * from './util/suggest.ts';
export * from './util/text.ts';
export * from './util/text-file.ts';
export * from './util/token-bucket.ts';
export * from './util/version.ts';

export type * from './platform/forwarder.ts';
export type * from './platform/network.ts';
export * from './platform/packet.ts';
export type * from './platform/pipe.ts';
export * from './platform/platform.ts';
export * from './platform/storage.ts';
export type * from './platform/system.ts';

export { defineCommand, readArgs, type Call, type Command } from './kernel/command.ts';
export type { Counter } from './kernel/counters.ts';
export { formatLogEntry, type LogEntry, type Logger } from './kernel/log.ts';
export * from './kernel/manifest.ts';
export * from './kernel/scope.ts';
export * from './kernel/semaphore.ts';
export type { StateFormat } from './kernel/state.ts';
export * from './kernel/streaming.ts';
export * from './kernel/work-queue.ts';

export { isPluginEnabled, pluginSection } from './config/plugin-sections.ts';
export * from './config/section-reader.ts';
export * from './config/uci/index.ts';

export type * from './net/capabilities/capabilities.ts';
export type { ScopedSystem } from './net/capabilities/scoped-system.ts';
export { pingCommand, traceCommand } from './net/commands/diagnostics.ts';
export { peersCommand, type PeerStatus } from './net/commands/peers.ts';
export { logCommand, statsCommand, statusCommand, type Status } from './net/commands/status.ts';
export * from './net/identity/address.ts';
export { NodeId, isListed } from './net/identity/identity.ts';
export { generateSecret, identityOf, signedBytes } from './net/identity/identity.ts';
export { KEY_BYTES, formatPublicKey, parsePublicKey } from './net/identity/key-text.ts';
export { types } from './net/identity/value-types.ts';
export { TWIN_REMEDY } from './net/identity/twins.ts';
export { REVOCATIONS_FILE } from './net/revocation/revocations.ts';
export * from './net/link/addresses.ts';
export type * from './net/link/communicator.ts';
export type { Neighbour, Remote } from './net/link/link.ts';
export type { DynamicPeer } from './net/link/auto-peering.ts';
export { MEMORY_REMEDY, describeMemory } from './net/memory.ts';
export * from './net/protocols.ts';
export { BEACON_OPTIONS } from './net/link/beacons.ts';
export * from './net/mesh/contact.ts';
export type { FlowCache, FlowRule } from './net/mesh/flow-cache.ts';
export { MAX_HOPS, MAX_PORT } from './net/mesh/labels.ts';
export * from './net/mesh/router.ts';
export { MAX_MESSAGE_BYTES } from './net/messages/parts.ts';
export { RequestFailed, defineTopic, ignoreFailure, type Topic } from './net/messages/topic.ts';

export * from './node/config.ts';
export * from './node/node.ts';
export { peerAddressType } from './node/peers.ts';
export * from './node/sections.ts';
