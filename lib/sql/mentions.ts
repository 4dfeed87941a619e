import type { Token } from './tokenize';
import { readDottedName } from './tokens';

/** One place where a statement names a table. */
export interface Mention {
  /** The index of the name's first token. */
  readonly at: number;
  /** `[name]` or `[schema, name]`. */
  readonly parts: readonly string[];
  /** The index after the whole dotted name. */
  readonly next: number;
  written: boolean;
}

export function mentionAt(tokens: readonly Token[], at: number, written: boolean): Mention | undefined {
  const { parts, next } = readDottedName(tokens, at);
  return parts.length > 0 ? { at, parts, next, written } : undefined;
}
