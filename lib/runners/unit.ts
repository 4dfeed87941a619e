import { type BaselineOptions, emitWarning, messageOf, SandboxError, type Scope } from '../core';
import { beginSuiteScope, beginTestScope, type RunnerOptions, type ScopePlan } from './runner-options';

/** The units that have a scope open, outermost first. */
const open = new Set<Unit>();

/** A file, a suite or a test of Vitest, Jest or node:test, with what was asked for it and its scope. */
export class Unit {
  name = '';
  /** The runner may overlap it with its siblings. */
  concurrent = false;
  options: RunnerOptions | undefined;
  /** Set by `useSuiteScope()` and `useRestore()`. */
  wantsScope = false;
  restore: BaselineOptions | undefined;
  readonly #kind: 'file' | 'suite' | 'test';
  /** This unit, then those around it. */
  readonly #lineage: Unit[];
  #begun: Promise<void> | undefined;
  #scope: Scope | undefined;

  constructor(kind: 'file' | 'suite' | 'test', parent?: Unit) {
    this.#kind = kind;
    this.#lineage = [this, ...(parent ? parent.#lineage : [])];
  }

  /** Opens the scopes that it and the units around it should have. Until `end`, a second call gives the same outcome. */
  begin(): Promise<void> {
    return (this.#begun ??= this.#begin());
  }

  /** Runs a test or a hook as the work of the nearest scope. */
  run<T>(work: () => T): T {
    for (const unit of this.#lineage) if (unit.#scope) return unit.#scope.run(work);
    return work();
  }

  /** Rejects with what the scope found, unless the unit has failed already: then that is a warning. */
  async end(ownErrors?: readonly unknown[]): Promise<void> {
    const scope = this.#scope;
    this.#begun = this.#scope = undefined;
    open.delete(this);
    try {
      await scope?.rollback();
    } catch (error) {
      if (!ownErrors) throw error;
      // Vitest keeps only copies of a test's errors.
      if (!ownErrors.some((own) => messageOf(own) === messageOf(error))) emitWarning(error as Error);
    }
  }

  async #begin(): Promise<void> {
    const [, parent] = this.#lineage;
    const plan = this.#plan();
    const isScoped = this.#kind === 'test' || this.wantsScope || (this.#kind === 'suite' && plan.options.suites);
    try {
      if (parent) await parent.begin();
      // A test that was cancelled may never have been ended.
      const abandoned = plan.concurrent ? [] : [...open].filter((unit) => !this.#lineage.includes(unit));
      for (const unit of abandoned.reverse()) await unit.end([]);
      if (isScoped) await this.#open(plan);
    } catch (error) {
      // Jest and node:test still run the remaining hooks, whose writes must not stay.
      await this.#open({ ...plan, options: {}, restore: undefined });
      throw error;
    }
  }

  async #open(plan: ScopePlan): Promise<void> {
    if (plan.restore && plan.concurrent) throw concurrentRestore(plan.name);
    this.#scope = await this.run(() => (this.#kind === 'test' ? beginTestScope(plan) : beginSuiteScope(plan)));
    open.add(this);
  }

  #plan(): ScopePlan {
    const lineage = this.#lineage;
    return {
      name: this.name,
      options: lineage.reduceRight<RunnerOptions>((outer, { options }) => ({ ...outer, ...options }), {}),
      restore: lineage.find(({ restore }) => restore)?.restore,
      concurrent: lineage.some(({ concurrent }) => concurrent),
    };
  }
}

function concurrentRestore(name: string): SandboxError {
  return new SandboxError(
    'KNEX_SANDBOX_CONCURRENT_RESTORE',
    `"${name}" is concurrent and under useRestore(), so the tests beside it would see its commits. ` +
      'Make it and the suites around it sequential, or move it to a file of its own.',
  );
}
