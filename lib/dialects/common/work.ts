/** Continues suspended work: with an error unless that is null or undefined, else with a value. */
export type Resume<T = unknown> = (error: unknown, value?: T) => void;

/**
 * Steps on a connection, written like an async function with `yield*` for `await`. Unlike one, it finishes in the
 * same tick when no step waits, which better-sqlite3's synchronous API needs, and it makes no promises, each of
 * which is dear while AsyncLocalStorage is on.
 */
export type Work<T> = Generator<(resume: Resume) => void, T, unknown>;

/** Suspends until `start` calls back. Only the first call counts. */
export function* callback<T>(start: (resume: Resume<T>) => void): Work<T> {
  return (yield start) as T;
}

export function awaited<T>(promise: Promise<T>): Work<T> {
  return callback((resume) => void promise.then((value) => resume(null, value), resume));
}

/** Work that has no steps. */
// eslint-disable-next-line require-yield
export function* now<T>(compute: () => T): Work<T> {
  return compute();
}

export function runWork<T>(work: Work<T>, done: Resume<T>): void {
  const advance: Resume = (error, value) => {
    let step: ReturnType<Work<T>['next']>;
    try {
      step = error === null || error === undefined ? work.next(value) : work.throw(error);
    } catch (failure) {
      return done(failure);
    }
    if (step.done) return done(null, step.value);
    let resumed = false;
    const resume: Resume = (stepError, stepValue) => {
      if (resumed) return;
      resumed = true;
      advance(stepError, stepValue);
    };
    try {
      step.value(resume);
    } catch (failure) {
      if (resumed) throw failure;
      resume(failure);
    }
  };
  advance(null);
}

export function promised<T>(work: Work<T>): Promise<T> {
  return new Promise((resolve, reject) =>
    runWork(work, (error, value) => (error ? reject(error) : resolve(value as T))),
  );
}
