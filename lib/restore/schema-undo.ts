import type { RestoreAdapter, Schema, SchemaObject } from './engines/common/adapter';
import { messageOf } from '../support/errors';
import { describeChange, isUnknownTo, labelsById, schemaChanges } from './schema-diff';
import { renamesBack } from './schema-renames';

interface Step {
  label: string;
  statements: readonly string[];
  /** The objects that must outlast it. */
  spare?: Record<string, string>;
}

// A drop may take along an object that was made a round earlier. One that needs making more often will never match.
const MOST_RUNS_OF_A_STEP = 2;

/**
 * Takes a schema back to what it was, as far as its objects' statements go. Rows go back between the two halves.
 * Each half undoes renames and moves, drops what is new, and makes what is missing, for as long as that gets anywhere.
 */
export class SchemaUndo {
  readonly #adapter: RestoreAdapter;
  readonly #before: Schema;
  readonly #failures = new Map<string, string>();
  readonly #remade = new Set<string>();
  readonly #runs = new Map<string, number>();
  #successes = 0;
  #now: Schema;

  constructor(adapter: RestoreAdapter, before: Schema, now: Schema) {
    this.#adapter = adapter;
    this.#before = before;
    this.#now = now;
  }

  get now(): Schema {
    return this.#now;
  }

  async readAgain(): Promise<void> {
    this.#now = await this.#adapter.schema();
  }

  async beforeRows(): Promise<void> {
    await this.#undo(false);
  }

  /** Says whether it ran any statement. */
  afterRows(): Promise<boolean> {
    return this.#undo(true);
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

  async #undo(afterRows: boolean): Promise<boolean> {
    if (this.#now === this.#before) return false;
    const atStart = this.#successes;
    let atRoundStart: number;
    do {
      atRoundStart = this.#successes;
      await this.#undoRenames();
      // Where columns and constraints are objects too, dropping their tables first saves a statement for each.
      await this.#run(
        this.#drops().filter(({ label }) => label.startsWith('table ') && this.#now.objects[label]?.address),
      );
      await this.#run(this.#drops());
      await this.#run(this.#creations(afterRows));
    } while (this.#successes > atRoundStart);
    return this.#successes > atStart;
  }

  /** One at a time, because renaming a table changes the statements for its columns. */
  async #undoRenames(): Promise<void> {
    for (const step of renamesBack(this.#before, this.#now)) {
      if (!(await this.#try({ ...step, spare: this.#irreplaceable() }))) continue;
      await this.readAgain();
      return this.#undoRenames();
    }
  }

  #drops(): Step[] {
    const changed = new Set(schemaChanges(this.#before, this.#now).map(({ label }) => label));
    const baselineLabels = labelsById(this.#before);
    // The parts of a table that is still under another name look new, and are not.
    const isAnyMisplaced = renamesBack(this.#before, this.#now).length > 0;
    const spare = this.#irreplaceable();
    const steps = Object.entries(this.#now.objects).flatMap(([label, { drop, identity }]): Step[] => {
      if (!drop || !changed.has(label) || this.#remade.has(label) || (isAnyMisplaced && !identity)) return [];
      const original = this.#before.objects[label];
      const mayGo = original ? original.create && !original.alter : !baselineLabels.has(identity?.id);
      return mayGo ? [{ label, statements: [drop], spare }] : [];
    });
    return steps.reverse();
  }

  /** Labels, by address, of the baseline's objects that hold its data or that could not be made again. */
  #irreplaceable(): Record<string, string> {
    const baselineLabels = labelsById(this.#before);
    const presentLabels = labelsById(this.#now);
    const isIrreplaceable = (label: string, object: SchemaObject): boolean => {
      const ownLabel = baselineLabels.get(object.identity?.id);
      if (ownLabel) return object.holdsData === true || !this.#before.objects[ownLabel]?.create;
      const original = this.#before.objects[label];
      if (!original) return isUnknownTo(this.#before, object);
      // The test has made this one, under a name that the baseline uses.
      return !original.create && !presentLabels.has(original.identity?.id);
    };
    // The baseline's own addresses cover a table that has moved out of sight, as into an extension.
    const objects = [
      ...Object.entries(this.#before.objects).filter(([, { holdsData }]) => holdsData),
      ...Object.entries(this.#now.objects).filter(([label, object]) => isIrreplaceable(label, object)),
    ];
    return Object.fromEntries(objects.flatMap(([label, { address }]) => (address ? [[address, label]] : [])));
  }

  #creations(afterRows: boolean): Step[] {
    const presentLabels = labelsById(this.#now);
    return schemaChanges(this.#before, this.#now).flatMap(({ label, how }): Step[] => {
      const original = this.#before.objects[label];
      if (!original || (original.afterRows && !afterRows)) return [];
      const isElsewhere = (presentLabels.get(original.identity?.id) ?? label) !== label;
      if (isElsewhere || (how === 'changed' && this.#remade.has(label))) return [];
      const statements = how === 'removed' ? original.create : original.alter;
      return statements?.length ? [{ label, statements }] : [];
    });
  }

  /** A step may need a later one, so those that fail are tried again for as long as others succeed. */
  async #run(steps: readonly Step[]): Promise<void> {
    const atStart = this.#successes;
    let waiting = steps;
    for (let count = Infinity; waiting.length < count;) {
      count = waiting.length;
      const failed: Step[] = [];
      for (const step of waiting) if (!(await this.#try(step))) failed.push(step);
      waiting = failed;
    }
    // On MySQL, a step that fails may have been done in part.
    if (this.#successes > atStart || waiting.some(({ statements }) => statements.length > 1)) await this.readAgain();
  }

  async #try({ label, statements, spare }: Step): Promise<boolean> {
    const key = statements.join(';');
    const runs = this.#runs.get(key) ?? 0;
    if (runs >= MOST_RUNS_OF_A_STEP) return false;
    try {
      await this.#adapter.define(statements, spare);
    } catch (error) {
      // Every other step would wait as long, and the change is not one that cannot be undone.
      if (this.#adapter.isLockTimeout(error) || !(await this.#adapter.isConnected())) throw error;
      this.#failures.set(label, messageOf(error));
      return false;
    }
    this.#runs.set(key, runs + 1);
    this.#successes++;
    this.#failures.delete(label);
    const original = this.#before.objects[label];
    if (statements === original?.create || (statements === original?.alter && original.isRemadeByAlter)) {
      this.#remade.add(label);
    }
    return true;
  }
}
