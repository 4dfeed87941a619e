// What we use of mocha 9 to 12, which is not installed with us.

export type Done = (error?: unknown) => void;
export type HookFunction = (this: MochaContext) => unknown;

export interface Runnable {
  type: 'test' | 'hook';
  fn: unknown;
  parent: Suite;
  pending?: boolean;
  fullTitle(): string;
  run(done: Done): void;
  /** The runner fails a test that emits `error`, even one that has passed. */
  emit(event: 'error', error: unknown): unknown;
}

export interface Hook extends Runnable {
  /** Fails the current test. A hook that throws would end the whole suite instead. */
  error(error: unknown): void;
}

export interface Suite {
  root: boolean;
  parent?: Suite;
  suites: Suite[];
  _beforeAll: Hook[];
  _beforeEach: Hook[];
  _afterEach: Hook[];
  _afterAll: Hook[];
  isPending(): boolean;
  fullTitle(): string;
  beforeAll(title: string, fn: HookFunction): unknown;
  beforeEach(title: string, fn: HookFunction): unknown;
  afterEach(title: string, fn: HookFunction): unknown;
  afterAll(title: string, fn: HookFunction): unknown;
}

export interface MochaContext {
  test: Hook;
  currentTest?: Runnable;
  timeout(ms: number): unknown;
}

export interface MochaClass {
  prototype: { version?: string } & Record<
    'loadFilesAsync' | 'runGlobalTeardown',
    (...args: unknown[]) => Promise<unknown>
  >;
  Runner: {
    prototype: {
      run: (this: { suite: Suite; once(event: 'end', listener: () => void): unknown }, ...args: unknown[]) => unknown;
    };
  };
}

/** A suite, then those around it. */
export function lineageOf(suite: Suite): Suite[] {
  return suite.parent ? [suite, ...lineageOf(suite.parent)] : [suite];
}
