import type { Mention } from './mentions';

/** Works out which of the tables in one `update` or `delete` it changes. MySQL names them by their aliases. */
export class WriteTargets {
  readonly #candidates: Mention[] = [];
  readonly #byName = new Map<string, Mention>();

  /** Adds a table that the statement could change. */
  offer(mention: Mention, alias: string | undefined): void {
    this.#candidates.push(mention);
    for (const name of [alias, mention.parts.join('.'), mention.parts.at(-1)]) {
      if (name !== undefined && (name === alias || !this.#byName.has(name))) this.#byName.set(name, mention);
    }
  }

  /** Marks the table with this name or alias as written, and says whether there is one. */
  write(parts: readonly string[]): boolean {
    const mention = this.#byName.get(parts.join('.'));
    if (mention) mention.written = true;
    return mention !== undefined;
  }

  /** For a column without a qualifier, whose table only the schema could tell. */
  writeAll(): void {
    for (const mention of this.#candidates.splice(0)) mention.written = true;
  }
}
