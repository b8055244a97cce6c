/** The one entry to the core, for plugins, targets and tools. */

// Writing a plugin
export * from './config/addresses.ts';
export * from './config/options.ts';
export * from './errors.ts';
export * from './identity/address.ts';
export { NodeId, isListed } from './identity/identity.ts';
export * from './identity/key-text.ts';
export type { Capabilities } from './kernel/capabilities.ts';
export { defineCommand, type Call, type Command, type CommandHandler } from './kernel/command.ts';
export type { Counter } from './kernel/counters.ts';
export type { StateFormat } from './kernel/state.ts';
export type { Logger } from './kernel/log.ts';
export * from './kernel/manifest.ts';
export * from './kernel/scope.ts';
export * from './kernel/streaming.ts';
export * from './kernel/turns.ts';
export type * from './link/communicator.ts';
export type { Neighbour, Remote } from './link/link.ts';
export type { Guest } from './link/newcomers.ts';
export type { GuestTerms } from './link/peer.ts';
export { SITE_OPTIONS } from './link/site.ts';
export * from './mesh/contact.ts';
export { MAX_HOPS, MAX_PORT } from './mesh/labels.ts';
export * from './mesh/protocols.ts';
export * from './mesh/router.ts';
export { MAX_MESSAGE_BYTES } from './messages/parts.ts';
export { RequestFailed, defineTopic, ignoreFailure, type Topic } from './messages/topic.ts';
export type * from './network.ts';
export * from './packet.ts';
export * from './stream/connections.ts';
export * from './stream/listening.ts';
export * from './stream/pipe.ts';
export * from './util/backoff.ts';
export * from './util/bytes.ts';
export { decode, encode, field, type Schema } from './util/cbor.ts';
export * from './util/host-port.ts';
export * from './util/reconcile.ts';
export * from './util/shuffle.ts';
export * from './util/text.ts';
export * from './util/token-bucket.ts';
export * from './version.ts';

// Running a node
export * from './config/config.ts';
export { generateSecret, identityOf } from './identity/identity.ts';
export * from './node.ts';
export * from './platform.ts';
export * from './uci/index.ts';
export * from './commands/diagnostics.ts';
export * from './commands/peers.ts';
export * from './commands/status.ts';
export { peerAddressType } from './config/peers.ts';
export { SectionReader } from './config/section-reader.ts';
export * from './config/sections.ts';
export { readArgs } from './kernel/command.ts';
export { formatLogEntry, type LogEntry } from './kernel/log.ts';
export { didYouMean } from './util/suggest.ts';
