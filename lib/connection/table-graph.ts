import type { Dependency, OuterTransaction } from '../dialects/common/dialect';
import { bareName } from '../dialects/common/quote';
import type { Work } from '../dialects/common/work';
import { schemaGeneration } from '../intercept/schema-generation';
import type { Footprint } from './emulated-transaction';

const NAME = /[\p{L}\p{N}_$]+/gu;
const WRITTEN = /\b(?:into|update|delete\s+from|truncate(?:\s+table)?)\s+([^\s(;]+)/giu;

const mentioned = (body: string): string[] => body.toLowerCase().match(NAME) ?? [];
const writtenBy = (body: string): string[] =>
  [...body.matchAll(WRITTEN)].map((match) => bareName((match[1] ?? '').replace(/["`[\]]/g, '')));

/** Which tables a statement reaches without naming them. It errs towards too many. Read only when transactions overlap. */
export class TableGraph {
  readonly #outer: OuterTransaction;
  #dependencies: Dependency[] = [];
  #generation: number | undefined;

  constructor(outer: OuterTransaction) {
    this.#outer = outer;
  }

  *load(): Work<void> {
    if (this.#generation === schemaGeneration()) return;
    this.#generation = schemaGeneration();
    this.#dependencies = (yield* this.#outer.dependencies()).map(({ kind, name, body }) => ({
      kind,
      name: name.toLowerCase(),
      body: body ?? '',
    }));
  }

  /** These tables and routines, and all that they read. */
  read(names: readonly string[]): Set<string> {
    return this.#spread(names, ({ kind, body }) => (kind === 'view' || kind === 'routine' ? mentioned(body) : []));
  }

  /** The tables that a transaction has written, also through cascades, triggers, views and routines. */
  written({ inserted, modified, routines }: Footprint): Set<string> {
    const cascaded = this.#spread([...modified], ({ kind, body }) => (kind === 'cascade' ? [body.toLowerCase()] : []));
    const isRoutine = (word: string): boolean =>
      this.#dependencies.some(({ kind, name }) => kind === 'routine' && name === word);
    const follow = ({ kind, body }: Dependency): string[] => {
      if (kind === 'view') return mentioned(body);
      return kind === 'trigger' || kind === 'routine' ? [...writtenBy(body), ...mentioned(body).filter(isRoutine)] : [];
    };
    const reached = this.#spread([...inserted, ...cascaded, ...routines], follow);
    return new Set([...reached].filter((name) => !routines.has(name) && !isRoutine(name)));
  }

  /** The tables that these have foreign keys to. */
  referencedBy(tables: readonly string[]): string[] {
    return this.#dependencies
      .filter(({ kind, body }) => (kind === 'reference' || kind === 'cascade') && tables.includes(body.toLowerCase()))
      .map(({ name }) => name);
  }

  #spread(start: readonly string[], follow: (dependency: Dependency) => string[]): Set<string> {
    const reached = new Set(start);
    // A set's iterator visits what is added on the way.
    for (const name of reached) {
      for (const dependency of this.#dependencies)
        if (dependency.name === name) for (const next of follow(dependency)) reached.add(next);
    }
    return reached;
  }
}
