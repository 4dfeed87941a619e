import {
  type BaselineOptions,
  beginRestore,
  beginScope,
  emitWarning,
  messageOf,
  SandboxError,
  type Scope,
  withRollback,
} from '../../core';
import type { RunnerOptions } from './runner-options';

export type UnitKind = 'file' | 'suite' | 'test';

/** A file, a suite or a test, with what was asked for it and its scope. Every runner drives this one life cycle. */
export class Unit {
  /** The runner may overlap it with its siblings. */
  concurrent = false;
  options: RunnerOptions | undefined;
  /** Set by `useSuiteScope()` and `useRestore()`. */
  wantsScope = false;
  restore: BaselineOptions | undefined;
  readonly name: string;
  readonly #kind: UnitKind;
  readonly #parent: Unit | undefined;
  /** This unit, then those around it. */
  readonly #lineage: Unit[];
  readonly #begunChildren = new Set<Unit>();
  #begun: Promise<void> | undefined;
  #scope: Scope | undefined;

  constructor(kind: UnitKind, name: string, parent?: Unit) {
    this.name = name;
    this.#kind = kind;
    this.#parent = parent;
    this.#lineage = [this, ...(parent ? parent.#lineage : [])];
  }

  /** Opens the scopes that it and the units around it should have. Until `end`, a second call gives the same outcome. */
  begin(): Promise<void> {
    this.#begun ??= this.#begin();
    return this.#begun;
  }

  /** Runs a test or a hook as the work of the nearest scope. */
  run<T>(work: () => T): T {
    for (const unit of this.#lineage) if (unit.#scope) return unit.#scope.run(work);
    return work();
  }

  /** Throws what the scope has found so far. If the unit has failed or was skipped, `ownErrors` makes that a warning. */
  verify(ownErrors?: readonly unknown[]): void {
    try {
      this.#scope?.verify();
    } catch (error) {
      throwOrWarn(error, ownErrors);
    }
  }

  /** Ends the scope, and reports what it found as `verify` does. */
  async end(ownErrors?: readonly unknown[]): Promise<void> {
    if (this.#begunChildren.size > 0) await this.endChildren();
    const scope = this.#scope;
    this.#begun = undefined;
    this.#scope = undefined;
    if (this.#parent) this.#parent.#begunChildren.delete(this);
    await scope?.rollback().catch((error: unknown) => throwOrWarn(error, ownErrors));
  }

  /** A runner does not end a test that was cancelled, or one whose hook threw. */
  async endChildren(except?: Unit): Promise<void> {
    for (const child of [...this.#begunChildren]) if (child !== except) await child.end([]);
  }

  async #begin(): Promise<void> {
    const parent = this.#parent;
    const options = this.#lineage.reduceRight<RunnerOptions>((outer, unit) => ({ ...outer, ...unit.options }), {});
    const restore = this.#lineage.find((unit) => unit.restore)?.restore;
    try {
      await parent?.begin();
      if (!this.#overlaps()) await parent?.endChildren();
      if (this.#kind === 'test' || this.wantsScope || (this.#kind === 'suite' && options.suites)) {
        this.#scope = await this.run(() => this.#open(options, restore));
      }
    } catch (error) {
      // The runner still runs the remaining hooks, whose writes must not stay.
      this.#scope = await this.run(() => this.#open({}, undefined));
      throw error;
    } finally {
      if (parent) parent.#begunChildren.add(this);
    }
  }

  #open({ knex, suites: _, ...given }: RunnerOptions, restore: BaselineOptions | undefined): Promise<Scope> {
    // A suite does not record: it would hold the statements of all its tests.
    const options = { ...given, record: given.record && this.#kind === 'test', name: this.name };
    if (restore && this.#overlaps()) throw concurrentRestore(this.name);
    if (restore) return beginRestore(knex, { ...options, ...restore });
    if (!this.#overlaps()) return beginScope(knex, options);
    // One `beginScope` would go inside another, while scopes with callbacks stand side by side.
    return new Promise((resolve, reject) => {
      withRollback(knex, (scope) => new Promise<never>(() => resolve(scope)), options).catch(reject);
    });
  }

  #overlaps(): boolean {
    return this.#lineage.some(({ concurrent }) => concurrent);
  }
}

function throwOrWarn(error: unknown, ownErrors: readonly unknown[] | undefined): void {
  if (!ownErrors) throw error;
  // Vitest keeps only copies of a test's errors.
  if (!ownErrors.some((own) => messageOf(own) === messageOf(error))) emitWarning(error as Error);
}

function concurrentRestore(name: string): SandboxError {
  return new SandboxError(
    'KNEX_SANDBOX_CONCURRENT_RESTORE',
    `"${name}" is concurrent and under useRestore(), so the tests beside it would see its commits. ` +
      'Make it and the suites around it sequential, or move it to a file of its own.',
  );
}
