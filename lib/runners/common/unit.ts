import {
  type BaselineOptions,
  emitWarning,
  isRestoreMode,
  listQueries,
  messageOf,
  onLateStatement,
  type RecordedQuery,
  type RunningHook,
  type Scope,
  beginHook,
  testRun,
} from '../../core';
import { lateListener } from './late-statements';
import { openScope } from './open-scope';
import type { RunnerOptions } from './runner-options';

export type UnitKind = 'file' | 'suite' | 'test';

/** One run of a unit in a scope. A test that is retried has several. */
interface Attempt {
  hasEnded: boolean;
  hasFailed: boolean;
  /** From a late statement that came before the runner had heard the outcome. */
  lateError?: Error;
}

/** A file, a suite or a test, with what was asked for it and its scope. Every runner drives this one life cycle. */
export class Unit {
  /** The runner may overlap it with its siblings. */
  concurrent = false;
  options: RunnerOptions | undefined;
  /** Set by `useSuiteScope()` and `useRestore()`. */
  wantsScope = false;
  restore: BaselineOptions | undefined;
  /** Fails it after the runner has counted it as passed. Returns false if the runner cannot. */
  failLate: ((error: Error) => boolean) | undefined;
  readonly name: string;
  readonly #kind: UnitKind;
  readonly #parent: Unit | undefined;
  /** This unit, then those around it. */
  readonly #lineage: Unit[];
  readonly #begunChildren = new Set<Unit>();
  #begun: Promise<void> | undefined;
  #scope: Scope | undefined;
  #attempt: Attempt | undefined;
  #statements: readonly RecordedQuery[] | undefined;
  #isOver = false;

  constructor(kind: UnitKind, name: string, parent?: Unit) {
    this.name = name;
    this.#kind = kind;
    this.#parent = parent;
    this.#lineage = [this, ...(parent ? parent.#lineage : [])];
  }

  get hasBegun(): boolean {
    return this.#begun !== undefined;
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

  /** For a `before` or `after` hook. Until it ends, its work is in the nearest scope, or else really commits. */
  beginHook(): RunningHook {
    const hook = beginHook();
    return { run: (work) => hook.run(() => this.run(work)), end: () => hook.end() };
  }

  /** The statements that a recording test ran, once, if it has failed with errors that do not list them already. */
  takeStatements(errors: readonly unknown[]): string | undefined {
    const statements = this.#statements;
    this.#statements = undefined;
    if (!statements?.length || errors.length === 0) return undefined;
    const listing = listQueries(statements);
    const heading = `\n${listing.slice(0, listing.indexOf('\n'))}`;
    return errors.some((error) => messageOf(error).includes(heading)) ? undefined : listing;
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
    const attempt = this.#attempt;
    this.#begun = undefined;
    this.#scope = undefined;
    this.#attempt = undefined;
    if (this.#parent) this.#parent.#begunChildren.delete(this);
    const found: unknown[] = [];
    await scope?.rollback().catch((error: unknown) => found.push(error));
    if (attempt) {
      if (attempt.lateError) found.push(attempt.lateError);
      attempt.hasEnded = true;
      attempt.hasFailed = found.length > 0 || (ownErrors !== undefined && ownErrors.length > 0);
    }
    if (!this.#parent) {
      this.#isOver = true;
      testRun.end();
    }
    for (const error of found.slice(1)) emitWarning(error as Error);
    if (found.length > 0) throwOrWarn(found[0], ownErrors);
  }

  /** A runner does not end a test that was cancelled, or one whose hook threw. */
  async endChildren(except?: Unit): Promise<void> {
    for (const child of [...this.#begunChildren]) if (child !== except) await child.end([]);
  }

  async #begin(): Promise<void> {
    const parent = this.#parent;
    const options = this.#lineage.reduceRight<RunnerOptions>((outer, unit) => ({ ...outer, ...unit.options }), {});
    const restore = this.#lineage.find((unit) => unit.restore)?.restore ?? (isRestoreMode() ? {} : undefined);
    this.#isOver = false;
    try {
      await parent?.begin();
      if (!this.#overlaps()) await parent?.endChildren();
      if (this.#kind === 'test' || this.wantsScope || (this.#kind === 'suite' && options.suites)) {
        await testRun.beforeScope(options);
        await this.#open(options, restore);
      }
    } catch (error) {
      // The runner still runs the remaining hooks, whose writes must not stay.
      await this.#open({}, undefined);
      throw error;
    } finally {
      if (parent) parent.#begunChildren.add(this);
    }
  }

  /** Opens the unit's scope inside the nearest, and takes charge of its late statements. */
  async #open(options: RunnerOptions, restore: BaselineOptions | undefined): Promise<void> {
    const isTest = this.#kind === 'test';
    // A suite does not record: it would hold the statements of all its tests.
    const record = options.record === true && isTest;
    const plan = { name: this.name, options: { ...options, record }, restore, overlaps: this.#overlaps() };
    const scope = await this.run(() => openScope(plan));
    const attempt: Attempt = { hasEnded: false, hasFailed: false };
    this.#attempt = attempt;
    this.#scope = scope;
    this.#statements = record ? scope.queries : undefined;
    onLateStatement(
      scope,
      lateListener(options.strict === true, (error) => this.#failLate(attempt, error)),
    );
  }

  #failLate(attempt: Attempt, error: Error): boolean {
    if (attempt.hasFailed) return false;
    const file = this.#lineage.at(-1) as Unit;
    if (attempt.hasEnded) return !file.#isOver && this.failLate?.(error) === true;
    attempt.lateError = error;
    return true;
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
