import { type BaselineOptions, invalidArgument, isRestoreMode, watchTestRun } from '../../core';
import { checkRestoreOptions, checkRunnerOptions, type RunnerOptions } from './runner-options';
import type { Unit } from './unit';

/** What a test file can ask for the suite that it is defining, or outside any for the whole file. */
export class SuiteSettings {
  readonly #beingDefined: (caller: string) => Unit | undefined;

  constructor(beingDefined: (caller: string) => Unit | undefined) {
    this.#beingDefined = beingDefined;
    // An unknown mode is refused as the entry point loads.
    isRestoreMode();
    watchTestRun();
  }

  configure(options: RunnerOptions): void {
    const checked = checkRunnerOptions('configure', options);
    const unit = this.#unit('configure');
    unit.options = { ...unit.options, ...checked };
  }

  useSuiteScope(): void {
    this.#unit('useSuiteScope').wantsScope = true;
  }

  useRestore(options: BaselineOptions | undefined): void {
    const checked = checkRestoreOptions(options);
    const unit = this.#unit('useRestore');
    unit.restore = checked;
    unit.wantsScope = true;
  }

  #unit(caller: string): Unit {
    const unit = this.#beingDefined(caller);
    if (unit) return unit;
    throw invalidArgument(caller, 'call it at the top of a file or of a describe(), not in a test or a hook.');
  }
}
