export const DHT_KEY_BYTES = 32;
export const MAX_DATA_BYTES = 60_000;
export const MAX_QUERY_BYTES = 4096;
export const MAX_TYPE_LENGTH = 32;
export const REPLICATION = { usual: 8, most: 16 };
export const TTL_SECONDS = { usual: 12 * 3600, most: 24 * 3600 };
/** The most results that one get accepts. */
export const MAX_RESULTS = 8192;
export const MAX_RESULT_BYTES = 8 << 20;
export const MAX_PUBLICATIONS = 4096;
export const MAX_REGISTRATIONS = 256;
export const MAX_REGISTRATION_DATA = 256;
export const REQUEST_TIMEOUT_MS = 3500;
