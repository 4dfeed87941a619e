import type { Token } from '../../../sql/tokenize';
import { hasKeywords, isIdentifier, keywordAt, readDottedName, skipKeywords, wordSet } from '../../../sql/tokens';
import { commandsOf } from './commands';

/** Doing `cause` runs `source`. A cause is `call`, `insert`, `update`, `delete`, `truncate` or `use`, and a bare name. */
export interface Link {
  cause: string;
  source: string;
}

const WRITES = new Map([
  ['insert', ['insert']],
  ['copy', ['insert']],
  ['update', ['update']],
  ['delete', ['delete']],
  ['truncate', ['truncate']],
  ['merge', ['insert', 'update', 'delete']],
]);
const BEFORE_TABLE = wordSet('into from table only');

export function causesIn(tokens: readonly Token[]): string[] {
  const upserts = hasKeywords(tokens, 'do', 'update');
  return tokens.flatMap((token, index) => {
    if (!isIdentifier(token)) return [];
    const keyword = keywordAt(tokens, index);
    const writes = keyword === 'insert' && upserts ? ['insert', 'update'] : WRITES.get(keyword);
    if (!writes)
      return [`use ${token.value}`, ...(keywordAt(tokens, index + 1) === '(' ? [`call ${token.value}`] : [])];
    if (keyword === 'copy' && hasKeywords(tokens, 'to')) return [];
    const table = readDottedName(tokens, skipKeywords(tokens, index + 1, BEFORE_TABLE)).parts.at(-1);
    return writes.map((write) => `${write} ${table}`);
  });
}

/** Follows links from one cause to the next. A source is read when it is first reached. */
export class LinkGraph {
  readonly #sources = new Map<string, string[]>();
  readonly #next = new Map<string, readonly string[]>();

  constructor(links: readonly Link[]) {
    for (const { cause, source } of links) this.#sources.set(cause, [...this.sourcesOf(cause), source]);
  }

  sourcesOf(cause: string): readonly string[] {
    return this.#sources.get(cause) ?? [];
  }

  /** These causes, and all that they lead to. */
  reachedFrom(causes: readonly string[]): Set<string> {
    const reached = new Set(causes);
    // A set's iterator visits what is added on the way.
    for (const cause of reached) for (const next of this.#after(cause)) reached.add(next);
    return reached;
  }

  #after(cause: string): readonly string[] {
    const sources = this.#sources.get(cause);
    if (!sources) return [];
    const next = this.#next.get(cause) ?? sources.flatMap((source) => commandsOf(source)).flatMap(causesIn);
    this.#next.set(cause, next);
    return next;
  }
}
