import { UsageError } from '../../util/errors.ts';

/** The message never quotes the file's text: any of it may be part of a password. */
export class UciError extends UsageError {
  constructor(
    readonly line: number,
    /** In the words of OpenWrt's `uci`, where it has any. */
    readonly reason: string,
    hint: string,
  ) {
    super(`${reason}. ${hint}`);
  }
}

export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split('\n').length;
}
