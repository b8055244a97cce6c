/** The service "tun". */
export interface Tun {
  readonly device: string;
  /** Says that the system filters the interface, for as long as the caller runs. */
  declareFiltered(): void;
}

declare module '../../core/index.ts' {
  interface Services {
    tun: Tun;
  }
}
