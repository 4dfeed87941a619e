import type { Schema, RestoreAdapter } from './engines/common/adapter';
import { messageOf } from '../support/errors';
import { describeChange, schemaChanges } from './schema-diff';

type Step = [label: string, statements: readonly string[]];

/** Takes a schema back to what it was, as far as its objects' statements go. Rows go back between the two halves. */
export class SchemaUndo {
  readonly #adapter: RestoreAdapter;
  readonly #before: Schema;
  readonly #failures = new Map<string, string>();
  readonly #remade = new Set<string>();
  #now: Schema;

  constructor(adapter: RestoreAdapter, before: Schema, now: Schema) {
    this.#adapter = adapter;
    this.#before = before;
    this.#now = now;
  }

  get now(): Schema {
    return this.#now;
  }

  async beforeRows(): Promise<void> {
    if (this.#now === this.#before) return;
    // One at a time, because renaming a table changes the statements for its columns.
    for (let step = this.#nextRename(); step; step = this.#nextRename()) await this.#run([step]);
    await this.#run(this.#drops());
    await this.#run(this.#creations(false));
  }

  async afterRows(): Promise<void> {
    await this.#run(this.#creations(true));
  }

  /** What is left, in words. An engine may word an object that we made again differently, which is no change. */
  get remaining(): string[] {
    return schemaChanges(this.#before, this.#now)
      .filter(({ label, how }) => how !== 'changed' || !this.#remade.has(label))
      .map((change) => {
        const failure = this.#failures.get(change.label);
        return describeChange(change) + (failure ? ` (${failure})` : '');
      });
  }

  #nextRename(): Step | undefined {
    const names = new Map(Object.values(this.#before.objects).map(({ identity }) => [identity?.id, identity?.name]));
    for (const [label, { identity }] of Object.entries(this.#now.objects)) {
      const name = identity && names.get(identity.id);
      if (name && name !== identity.name && !this.#failures.has(label)) return [label, [identity.statement + name]];
    }
    return undefined;
  }

  #drops(): Step[] {
    const changes = new Map(schemaChanges(this.#before, this.#now).map(({ label, how }) => [label, how]));
    const survivors = new Set(Object.values(this.#before.objects).map(({ identity }) => identity?.id));
    const steps = Object.entries(this.#now.objects).flatMap(([label, { drop, identity }]): Step[] => {
      const original = this.#before.objects[label];
      // Nothing of the baseline's is dropped unless it can be made again. It may be there under another name.
      const mayGo = original
        ? original.create && !original.alter
        : !identity || !survivors.has(identity.id) || this.#canRemake(identity.id);
      return drop && changes.has(label) && mayGo ? [[label, [drop]]] : [];
    });
    return steps.reverse();
  }

  #canRemake(id: string): boolean {
    return Object.values(this.#before.objects).some(({ identity, create }) => identity?.id === id && create);
  }

  #creations(afterRows: boolean): Step[] {
    return schemaChanges(this.#before, this.#now).flatMap(({ label, how }): Step[] => {
      const original = this.#before.objects[label];
      if (!original || (!afterRows && original.afterRows)) return [];
      const statements = how === 'removed' ? original.create : original.alter;
      if (how === 'removed' && statements) this.#remade.add(label);
      return statements?.length ? [[label, statements]] : [];
    });
  }

  /** A step may need a later one, so those that fail are tried again for as long as others succeed. */
  async #run(steps: readonly Step[]): Promise<void> {
    if (steps.length === 0) return;
    let waiting = steps;
    for (let count = Infinity; waiting.length < count;) {
      count = waiting.length;
      const failed: Step[] = [];
      for (const step of waiting) if (!(await this.#try(step))) failed.push(step);
      waiting = failed;
    }
    for (const [label] of waiting) this.#remade.delete(label);
    this.#now = await this.#adapter.schema();
  }

  async #try([label, statements]: Step): Promise<boolean> {
    try {
      await this.#adapter.define(statements);
      this.#failures.delete(label);
      return true;
    } catch (error) {
      // Every other step would wait as long, and the change is not one that cannot be undone.
      if (this.#adapter.isLockTimeout(error)) throw error;
      this.#failures.set(label, messageOf(error));
      return false;
    }
  }
}
