import { adoptConstructedClasses, adoptLoadedClasses, attachUntilNextRealm } from '../intercept/install';
import { watchHttp } from './http-requests';
import { adoptDriverClass, adoptLoadedDrivers } from './other-connections';
import { type RunningHook, testRun } from './test-run';

let isPrepared = false;

/** What can wait until the first scope or recording. */
export function prepareOnce(): void {
  if (isPrepared) return;
  isPrepared = true;
  // By now the application is loaded, perhaps with a copy of knex of its own.
  adoptLoadedClasses();
  adoptLoadedDrivers();
  attachUntilNextRealm('client-watcher', () => adoptConstructedClasses(adoptDriverClass));
  watchHttp();
}

/** A runner is about to load test files. */
export function watchTestRun(): void {
  prepareOnce();
  testRun.watch();
}

/** A runner is about to call a `before` or `after` hook of the user. */
export function beginHook(): RunningHook {
  prepareOnce();
  return testRun.beginHook();
}
