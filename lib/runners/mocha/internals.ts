// What we use of mocha 10 to 12, which is not installed with us.

export type Done = (error?: unknown) => void;
export type HookFunction = (this: MochaContext) => unknown;

export interface Runnable {
  type: 'test' | 'hook';
  fn: unknown;
  parent: Suite;
  pending?: boolean;
  fullTitle(): string;
  run(done: Done): void;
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

/** A suite, then those around it. */
export function lineageOf(suite: Suite): Suite[] {
  return suite.parent ? [suite, ...lineageOf(suite.parent)] : [suite];
}
